// Opening and saving. The browser keeps text that is not saved, with the stamp of the file it began from.

import * as editor from "./editor.js";
import { NO_SERVER, post } from "./jobs.js";
import { answerOf, find, make, notify } from "./parts.js";

let file;
let example = null; // while one stands in for the file: its `name`, and the text that it `replaced`

export const stem = () => (file.title || "model").replace(/\.[^.]*$/, "");
export const mostBytes = () => file.most_bytes;
const isUnsaved = () => editor.text() !== file.text;

export function keepDraft() {
  if ([example?.replaced, file.text].includes(editor.text())) example = null;
  find("#title").textContent = document.title = file.title || "rpgt";
  find("#saved").textContent = isUnsaved() || !file.stamp ? "not saved" : "saved";
  try {
    const draft = JSON.stringify({ text: editor.text(), stamp: file.stamp, example });
    sessionStorage.setItem("title", file.title);
    // The tab's own copy goes first, since another tab may be open on the same file.
    for (const store of [sessionStorage, localStorage]) {
      isUnsaved() ? store.setItem(file.key, draft) : store.removeItem(file.key);
    }
  } catch {
    notify("This browser cannot keep your text over a reload. Save often.");
  }
}

function draftOf(key) {
  try {
    return JSON.parse(sessionStorage.getItem(key) ?? localStorage.getItem(key));
  } catch {
    return null;
  }
}

function titleBeforeReload() {
  try {
    return sessionStorage.getItem("title");
  } catch {
    return null;
  }
}

// Each tab keeps to its own file, though another has been saved under a new name.
async function read() {
  const title = file?.title ?? titleBeforeReload();
  const response = await fetch(title === null ? "file" : `file?${new URLSearchParams({ title })}`);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

export async function open() {
  file = await read();
  const draft = draftOf(file.key), isKept = draft && draft.text !== file.text;
  editor.set(file.text, "opened");
  if (isKept) {
    [file.stamp, example] = [draft.stamp, draft.example];
    editor.set(draft.text, "replaced");
  }
  notify(`${file.notice} ${isKept ? "This is your unsaved text. Undo goes back to the file's." : ""}`.trim());
  if (!editor.text() && !file.title) await offerExamples();
}

async function offerExamples() {
  const item = ([name, text]) => {
    const title = text.match(/^name: *"?(.*?)"?$/m)?.[1] ?? "";
    return make("li", {}, make("button", { value: name }, make("b", {}, name.replaceAll("_", " ")), ` ${title}`));
  };
  find("#examples ul").replaceChildren(...Object.entries(file.examples).map(item));
  const name = await answerOf(find("#examples"));
  if (!name) return;
  if (editor.text()) notify("The example took the place of your text. Undo brings that back.");
  example = { name, replaced: example?.replaced ?? editor.text() };
  editor.set(file.examples[name], "replaced");
}

// Another program may have written the file meanwhile. Unsaved text is never touched.
async function lookAtDisk() {
  const before = file, now = file?.name && (await read().catch(() => null));
  if (!now?.stamp || now.stamp === file.stamp || file !== before || find("dialog[open]")) return;
  if (isUnsaved()) return notify(`${file.name} has changed on disk. Save will ask which text to keep.`);
  file = now;
  editor.set(file.text, "replaced");
  notify(`${file.name} has changed on disk, and this is its new text. Undo brings back the old.`);
}

// Gives why it was refused, if it was.
async function write(name, stamp) {
  const response = await post("save", { text: editor.text(), name, stamp }).catch(() => null);
  if (!response) return NO_SERVER;
  if (response.status === 409) return settle((await response.json()).stamp);
  if (!response.ok) return response.text();
  const before = file.key;
  file = { ...file, ...(await response.json()) };
  example = null;
  notify("");
  keepDraft();
  if (before !== file.key && draftOf(before)) sessionStorage.removeItem(before);
  if (before !== file.key && draftOf(before)?.text === file.text) localStorage.removeItem(before);
}

async function settle(stampOnDisk) {
  const choice = await answerOf(find("#conflict"));
  if (choice === "overwrite") return write(file.name, stampOnDisk);
  if (choice === "new") return saveAs();
  if (choice !== "load") return;
  [file, example] = [await read(), null];
  editor.set(file.text, "replaced");
  notify("This is the text on disk. Undo brings yours back.");
}

async function saveAs() {
  const field = find("#naming input");
  field.value = example ? `${example.name}.yaml` : `${stem()}${file.name ? " 2" : ""}.yaml`;
  for (let why = ""; why !== undefined; ) {
    find("#naming .why").textContent = why;
    if (!(await answerOf(find("#naming")))) return;
    const name = field.value.trim();
    why = await write(/\.\w+$/.test(name) ? name : `${name}.yaml`, null);
  }
}

// An example does not take the place of the user's own model on disk.
async function save() {
  const why = await (file.name && !(example && file.stamp) ? write(file.name, file.stamp) : saveAs());
  if (why) notify(`Not saved: ${why}`);
}

find("#save").onclick = save;
find("#save-as").onclick = saveAs;
find("#show-examples").onclick = offerExamples;
addEventListener("keydown", event => {
  if (!(event.ctrlKey || event.metaKey) || event.key.toLowerCase() !== "s") return;
  event.preventDefault();
  if (!find("dialog[open]")) save();
});
addEventListener("focus", lookAtDisk);
addEventListener("beforeunload", event => file && isUnsaved() && event.preventDefault());
