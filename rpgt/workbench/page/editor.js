// The model's text, with numbered lines, marks on its mistakes, and a history to undo.

import { byArrows, find, make } from "./parts.js";

const area = find("#text"), lines = find("#lines"), LINE = 19; // px, as in page.css
const BURST = 700; // ms within which changes are undone as one
const past = [], future = [];
let present = "", lastChange = 0, lastHow, listener;

export const text = () => area.value;
export const onChange = given => (listener = given);

function number() {
  const count = area.value.split("\n").length;
  while (lines.childElementCount > count) lines.lastChild.remove();
  for (let n = lines.childElementCount; n < count; ) lines.append(make("div", {}, make("span", {}, ++n)));
}

function changed(how) {
  if (how !== "undone" && area.value !== present) {
    const goesOn = ["typed", "slid"].includes(how) && how === lastHow && performance.now() - lastChange < BURST;
    if (!goesOn) past.push(present);
    lastChange = performance.now();
    future.length = 0;
  }
  [present, lastHow] = [area.value, how];
  number();
  listener(how);
}

// `how` is opened, replaced, slid, moved or undone.
export function set(next, how) {
  const { scrollTop, selectionStart } = area;
  let first = 0;
  while (first < next.length && next[first] === present[first]) first++;
  area.value = next;
  area.selectionStart = area.selectionEnd = how === "undone" ? first : selectionStart;
  area.scrollTop = scrollTop;
  if (how === "opened") present = area.value;
  area.readOnly = false;
  changed(how);
}

export function undo(from = past, to = future) {
  if (!from.length) return;
  to.push(present);
  set(from.pop(), "undone");
}

export function goTo(line) {
  if (!line) return;
  const rows = area.value.split("\n"), start = rows.slice(0, line - 1).reduce((sum, row) => sum + row.length + 1, 0);
  area.focus();
  area.setSelectionRange(start, start + (rows[line - 1] ?? "").length, "backward");
  area.scrollTo(0, line * LINE - area.clientHeight / 2);
}

export function mark(problems, warnings) {
  for (const row of lines.querySelectorAll("[class]")) row.removeAttribute("class");
  const item = className => ({ message, lines: named }) => {
    for (const line of named) lines.children[Math.min(line, lines.childElementCount) - 1]?.classList.add(className);
    return make("li", {}, make("button", { className, onclick: () => goTo(named[0]) }, message));
  };
  find("#problems").replaceChildren(...problems.map(item("wrong")), ...warnings.map(item("doubted")));
}

function type(typed) {
  area.focus();
  area.setRangeText(typed, area.selectionStart, area.selectionEnd, "end");
  changed("typed");
}

area.oninput = () => changed("typed");
area.onscroll = () => (lines.style.top = `${-area.scrollTop}px`);
find("#undo").onclick = () => undo();
addEventListener("keydown", event => {
  const key = (event.ctrlKey || event.metaKey) && event.key.toLowerCase();
  if (!["z", "y"].includes(key) || event.target.matches("form input")) return;
  event.preventDefault();
  key === "y" || event.shiftKey ? undo(future, past) : undo();
});
find("#letters").append(
  ...[..."λμαβγδθηωσ"].map((letter, n) => make("button", { tabIndex: n ? -1 : 0, onclick: () => type(letter) }, letter)),
);
byArrows(find("#letters"));
