// The tabs beside the diagram, and the files that can be made of any tab.

import * as editor from "./editor.js";
import { drop, run } from "./jobs.js";
import { all, byArrows, find, make, notify } from "./parts.js";
import { mostBytes, stem } from "./saving.js";

const OVER_TIME = ["reliability and availability", "unreliability", "unavailability", "hazard", "busy", "uptime", "visits"];
const result = find("#result"), formOf = name => find(`form[data-view=${name}]`);
let view = "diagram", records = {}, write;

const fields = () => ({ ...(formOf(view) && Object.fromEntries(new FormData(formOf(view)))), ...(view === "fit" && records) });
const paragraph = className => ({ message }) => make("p", { className }, message);
export const onWrite = given => (write = given);

function fill(select, names, usual) {
  const chosen = names.includes(select.value) && select.length ? select.value : usual;
  if (String([...select.options].map(each => each.value)) === String(names)) return;
  select.replaceChildren(...names.map(name => new Option(name || "all parameters, from a log", name)));
  if (names.includes(chosen)) select.value = chosen;
}

// A range that was typed for one parameter is not meant for another.
function forgetRange() {
  const { low, high } = formOf("curve").elements;
  low.value = high.value = "";
}

export function offer(controls) {
  const curve = formOf("curve").elements, before = curve.parameter.value, names = list => list.map(each => each.name);
  const { parameters } = controls;
  fill(curve.parameter, names(parameters));
  if (curve.parameter.value !== before) forgetRange();
  for (const name of ["curve", "sensitivity"]) fill(formOf(name).elements.measure, controls.measures, "availability");
  fill(formOf("time").elements.measure, [...OVER_TIME, ...controls.measures.filter(each => each === "profit")]);
  fill(formOf("fit").elements.target, [...names(controls.clocks), ...names(parameters), ""]);
  find("[role=tab][data-view=importance]").hidden = !controls.is_plant;
  if (view === "importance" && !controls.is_plant) choose("diagram");
}

export async function refresh() {
  if (view === "diagram") return drop("tab");
  const above = make("div"), tables = make("div"), warned = new Set(), text = editor.text();
  let isFirst = true;
  result.style.opacity = 0.35;
  await run("tab", "Solving", { text, view, fields: fields() }, part => {
    if (isFirst) result.replaceChildren(above, tables);
    [isFirst, result.style.opacity] = [false, ""];
    above.append(...(part.problems ?? []).map(paragraph("problem")));
    for (const each of part.warnings ?? []) {
      if (!warned.has(each.message)) above.append(paragraph("problem doubted")(each));
      warned.add(each.message);
    }
    if (part.page) tables.replaceWith(make("iframe", { title: "Circuits", sandbox: "allow-scripts", srcdoc: part.page }));
    if (part.tables) tables.innerHTML = part.tables;
    if (part.plot) {
      const plot = make("img", { alt: "A plot of the table", src: `data:image/svg+xml;base64,${part.plot}` });
      view === "fit" ? tables.after(plot) : tables.before(plot);
    }
    const said = Object.entries(part.values ?? {}).map(each => each.join(": ")).join(", ");
    const take = () => {
      if (editor.text() !== text) return notify("This fit is for an earlier text.", { passes: true });
      choose("diagram");
      write(part.values);
    };
    if (said) tables.before(make("button", { onclick: take }, `Write “${said}” into the model`));
  });
}

export function choose(name) {
  view = name;
  for (const tab of all("[role=tab]")) {
    tab.ariaSelected = tab.dataset.view === view;
    tab.tabIndex = tab.dataset.view === view ? 0 : -1;
  }
  for (const form of all("form[data-view]")) form.hidden = form.dataset.view !== view;
  find("#diagram").hidden = view !== "diagram";
  find("#study").hidden = view === "diagram";
  result.replaceChildren();
  refresh();
}

// With no files, the user is asked for one.
export function fit(target, files) {
  formOf("fit").elements.target.value = target;
  if (!files) return find("#records").click();
  const [file, ...others] = files, reader = new FileReader();
  if (others.length) return notify("Drop one file at a time.", { passes: true });
  if (file.size > 0.75 * mostBytes()) return notify(`${file.name} is too large for the workbench. Use rpgt fit.`);
  reader.onerror = () => notify(`${file.name} cannot be read.`);
  reader.onload = () => {
    records = { file: file.name, content: reader.result.split(",")[1] };
    choose("fit");
  };
  reader.readAsDataURL(file);
}

function download({ what, kind }) {
  const name = `${stem()}${what === "paper" ? "" : ` ${view}`}.${kind}`, said = new Set();
  const asked = { text: editor.text(), view, fields: what === "paper" ? {} : fields(), what, kind };
  return run("download", `Making ${name}`, asked, part => {
    for (const { message } of part.problems ?? part.warnings ?? []) said.add(message);
    notify(said.size ? `${part.problems ? `${name} was not made` : name}: ${[...said].join("\n")}` : "", { passes: Boolean(part.problems) });
    if (!part.file) return;
    const href = URL.createObjectURL(new Blob([Uint8Array.from(atob(part.file), each => each.charCodeAt())]));
    make("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
  });
}

for (const tab of all("[role=tab]")) tab.onclick = () => choose(tab.dataset.view);
byArrows(find("[role=tablist]"), tab => choose(tab.dataset.view));
for (const form of all("form[data-view]")) {
  form.onsubmit = event => event.preventDefault();
  form.onchange = event => {
    if (event.target.name === "parameter") forgetRange();
    if (event.target.name) refresh();
  };
}
for (const button of all("[data-what]")) {
  button.onclick = async () => {
    // A second file would drop the first.
    for (const each of all("[data-what]")) each.disabled = true;
    await download(button.dataset);
    for (const each of all("[data-what]")) each.disabled = false;
    if (document.activeElement === document.body) button.focus();
  };
}
find("#choose-records").onclick = () => find("#records").click();
find("#records").onchange = ({ target }) => {
  if (target.files.length) fit(formOf("fit").elements.target.value, target.files);
  target.value = "";
};
