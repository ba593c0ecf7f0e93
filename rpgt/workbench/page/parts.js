// Small helpers. Users' text goes in by `make`, which never reads it as HTML.

export const find = selector => document.querySelector(selector);
export const all = selector => [...document.querySelectorAll(selector)];

export function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

let isPassing = false;

// One that `passes` tells of a single attempt, and goes with the next change of the text.
export const clearPassing = () => isPassing && notify("");
export function notify(text, { passes = false } = {}) {
  isPassing = passes;
  find("#notice span").textContent = text;
  find("#notice").hidden = !text;
}

// Gives the value of the button by which the dialog was closed.
export function answerOf(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise(resolve => (dialog.onclose = () => resolve(dialog.returnValue)));
}

// The group is one stop for Tab, and the arrow keys go round in it.
export function byArrows(group, chosen = () => {}) {
  group.onkeydown = event => {
    const step = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    const buttons = [...group.children].filter(each => !each.hidden);
    if (!step) return;
    const next = buttons.at((buttons.indexOf(event.target) + step) % buttons.length);
    next.focus();
    chosen(next);
  };
}
