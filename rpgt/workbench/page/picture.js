// The drawing: a click or Enter goes to a line, and a drag or an arrow key moves a state.

import { goTo } from "./editor.js";
import { find } from "./parts.js";

const box = find("#picture"), STEP = 20, LEAST_DRAG = 4; // points; px
const ARROWS = { ArrowLeft: [-STEP, 0], ArrowRight: [STEP, 0], ArrowUp: [0, STEP], ArrowDown: [0, -STEP] };

// `move` gets a state's number, and the points to the right and upward. A plant has none.
export function show(picture, lines, move) {
  const focused = box.contains(document.activeElement) && document.activeElement.id;
  box.innerHTML = picture;
  for (const part of box.querySelectorAll(".node, .edge")) {
    const line = lines[part.id.split("_")[0]];
    part.querySelector("title")?.remove();
    if (!line) continue;
    const isMovable = move && part.matches(".node");
    part.setAttribute("tabindex", 0);
    part.setAttribute("role", "button");
    part.setAttribute("aria-label", `${part.textContent.replace(/\s+/g, " ").trim()}, line ${line[0]}`);
    part.onclick = () => part.hasAttribute("transform") || goTo(line[0]);
    part.onkeydown = event => {
      if (["Enter", " "].includes(event.key)) goTo(line[0]);
      else if (isMovable && ARROWS[event.key]) move(+part.id.slice(1), ...ARROWS[event.key]);
      else return;
      event.preventDefault();
    };
    if (isMovable) allowDragging(part, move);
    if (part.matches(".edge")) widen(part);
  }
  if (focused) document.getElementById(focused)?.focus();
}

// A thin line is hard to hit, so a wide invisible one lies below it.
function widen(arrow) {
  const reach = arrow.querySelector("path")?.cloneNode();
  reach?.removeAttribute("stroke-dasharray");
  reach?.classList.add("reach");
  if (reach) arrow.prepend(reach);
  arrow.parentNode.insertBefore(arrow, arrow.parentNode.querySelector(".node"));
}

function allowDragging(state, move) {
  state.classList.add("movable");
  state.onpointerdown = down => {
    if (down.button) return;
    const scale = state.parentNode.getScreenCTM().a;
    let shift = null;
    state.setPointerCapture(down.pointerId);
    state.onpointermove = now => {
      const [x, y] = [now.clientX - down.clientX, now.clientY - down.clientY];
      if (!shift && Math.hypot(x, y) < LEAST_DRAG) return;
      shift = [x / scale, y / scale];
      state.setAttribute("transform", `translate(${shift})`);
    };
    state.onlostpointercapture = async () => {
      state.onpointermove = null;
      if (shift) await move(+state.id.slice(1), shift[0], -shift[1]);
      setTimeout(() => state.removeAttribute("transform"));
    };
  };
}
