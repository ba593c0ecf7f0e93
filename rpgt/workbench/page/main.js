// The drawing and the measures follow the text. Whatever belongs to an earlier text is marked so.

import * as editor from "./editor.js";
import { drop, run } from "./jobs.js";
import { clearPassing, find, make, notify } from "./parts.js";
import * as picture from "./picture.js";
import * as saving from "./saving.js";
import * as sliders from "./sliders.js";
import * as tabs from "./tabs.js";

const PAUSE = 200, SLIDER_PAUSE = 40; // ms
let waiting, drawnText, movedText, unwritten = {}, unwrittenMove;

function setOutdated(isOutdated) {
  find("#right").classList.toggle("outdated", isOutdated);
  find("#outdated").hidden = true;
}

// A `change` has `values` or a `move` for Python to write into the text first.
async function look(change) {
  const found = { problems: [], warnings: [] };
  let text = editor.text(), isDrawn = false, isWritten = !change;
  clearTimeout(waiting);
  unwrittenMove = change?.move;
  const hasEnded = await run("look", "Solving", { text, ...change }, part => {
    if ("text" in part) {
      [text, isWritten, unwritten] = [part.text, true, {}];
      if (change.move) movedText = text;
      editor.set(text, change.move ? "moved" : "slid");
    }
    if ("picture" in part) {
      [drawnText, movedText, isDrawn] = [text, undefined, true];
      picture.show(part.picture, part.lines, part.controls.is_plant ? null : move);
      sliders.show(part.controls, slide, tabs.fit, change?.isSlid);
      tabs.offer(part.controls);
      tabs.refresh();
    }
    if (part.tables) find("#measures").innerHTML = part.tables;
    if (part.problems && !isWritten) return notify(`The text was not changed: ${part.problems[0].message}`, { passes: true });
    if (part.problems && isDrawn) find("#measures").replaceChildren(make("p", {}, "There are no numbers. See the message below the text."));
    for (const kind in found) {
      found[kind].push(...(part[kind] ?? []).filter(each => !found[kind].some(old => old.message === each.message)));
    }
    if (part.tables || part.problems) setOutdated(!isDrawn);
    find("#outdated").hidden = isDrawn || !part.problems || !drawnText;
    editor.mark(found.problems, found.warnings);
  });
  if (hasEnded && !isWritten) {
    unwritten = {};
    await look(); // puts the sliders back
  }
}

// Keys may come faster than they are written, and then add up.
function move(state, right, up) {
  const [, x, y] = unwrittenMove?.[0] === state ? unwrittenMove : [state, 0, 0];
  if ([drawnText, movedText].includes(editor.text())) return look({ move: [state, x + right, y + up] });
  notify("A state can be moved once the drawing is that of the text.", { passes: true });
}

function slide(name, value) {
  drop("look");
  setOutdated(true);
  clearTimeout(waiting);
  unwritten[name] = value;
  waiting = setTimeout(() => look({ values: unwritten, isSlid: true }), SLIDER_PAUSE);
}

editor.onChange(how => {
  unwrittenMove = undefined;
  clearPassing();
  saving.keepDraft();
  setOutdated(true);
  drop("tab");
  if (how === "moved" || how === "slid") return; // its own job goes on to draw it
  drop("look");
  clearTimeout(waiting);
  unwritten = {};
  if (drawnText || editor.text()) waiting = setTimeout(look, how === "typed" ? PAUSE : 0);
});
tabs.onWrite(values => look({ values }));
tabs.choose("diagram");
find("#notice button").onclick = () => notify("");
saving.open().catch(error => notify(error.message));
