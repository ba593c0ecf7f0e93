// A row for each parameter and clock. A slider writes into the text, which alone is solved.

import { find, make } from "./parts.js";

let rows = new Map();

function newRow(name, hasSlider, write, fit) {
  const shown = make("output", { ariaLive: "off" });
  const slider = hasSlider && make("input", { type: "range", min: 0, ariaLabel: name });
  const button = make("button", { ariaLabel: `Fit ${name}`, onclick: () => fit(name) }, "Fit…");
  const element = make("div", {}, make("b", { title: name }, name), ...(slider ? [slider] : []), shown, button);
  const row = { element, slider, shown, stops: [] };
  element.dataset.name = name;
  element.ondragover = () => element.classList.add("target");
  element.ondragleave = () => element.classList.remove("target");
  element.ondrop = event => {
    element.classList.remove("target");
    if (event.dataTransfer.files.length) fit(name, event.dataTransfer.files);
  };
  if (slider) {
    slider.oninput = () => write(name, (slider.ariaValueText = shown.value = String(row.stops[slider.value])));
  }
  return row;
}

// Rows are kept, so that a slider in use keeps its range and the focus. A typed value is a new middle.
export function show({ parameters, clocks }, write, fit, isSlid) {
  const before = rows;
  rows = new Map();
  for (const { name, shown, value, stops } of [...parameters, ...clocks]) {
    const key = `${name} ${Boolean(stops)}`, row = before.get(key) ?? newRow(name, stops, write, fit);
    rows.set(key, row);
    row.shown.value = row.shown.title = shown;
    if (!stops) continue;
    if (!isSlid || !row.stops.includes(value)) row.stops = stops;
    row.slider.max = row.stops.length - 1;
    row.slider.value = row.stops.indexOf(value);
    row.slider.ariaValueText = shown;
  }
  if (String([...before.keys()]) !== String([...rows.keys()])) {
    find("#controls").replaceChildren(...[...rows.values()].map(row => row.element));
  }
}

// A file that is dropped elsewhere must not take the place of the page.
for (const kind of ["dragover", "drop"]) {
  addEventListener(kind, event => event.dataTransfer.types.includes("Files") && event.preventDefault());
}
