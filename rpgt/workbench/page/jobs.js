// Work that Python does. One job of each kind runs at a time, and a new one drops the old.

import { find, make } from "./parts.js";

export const NO_SERVER = "The workbench has stopped. Your text is still here: copy it, or start rpgt open again on the same port.";
const PATIENCE = 500; // ms before the progress is shown
const running = new Map();

export const post = (path, asked, signal) => fetch(path, { method: "POST", body: JSON.stringify(asked), signal });
export const drop = kind => running.get(kind)?.abort();
const problem = message => ({ problems: [{ message, lines: [] }] });

async function* partsOf(response) {
  if (!response.ok) return yield problem(await response.text());
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  for (let rest = "", read; !(read = await reader.read()).done; ) {
    const lines = (rest + read.value).split("\n");
    rest = lines.pop();
    yield* lines.map(line => JSON.parse(line));
  }
}

function progressRow(label, cancel) {
  const words = make("span", {}, label), bar = make("progress"), clock = make("span", { ariaHidden: true });
  const row = make("p", {}, words, bar, clock, make("button", { onclick: cancel }, "Cancel"));
  const began = performance.now();
  const timer = setInterval(() => {
    clock.textContent = `${Math.round((performance.now() - began) / 1000)} s`;
    if (!row.isConnected) find("#work").append(row);
  }, PATIENCE);
  return {
    show({ description, completed, total }) {
      words.textContent = description;
      total ? (bar.value = (completed ?? 0) / total) : bar.removeAttribute("value");
    },
    end() { clearInterval(timer); row.remove(); },
  };
}

// `take` gets each part of the answer. Gives whether the job came to its end.
export async function run(kind, label, asked, take) {
  drop(kind);
  const own = new AbortController();
  running.set(kind, own);
  const progress = progressRow(label, () => { own.abort(); take(problem("This was cancelled.")); });
  try {
    for await (const part of partsOf(await post(kind, asked, own.signal))) {
      if (own.signal.aborted) break;
      part.progress ? progress.show(part.progress) : take(part);
    }
  } catch (error) {
    if (!own.signal.aborted) take(problem(error instanceof TypeError ? NO_SERVER : String(error)));
  } finally {
    progress.end();
  }
  return !own.signal.aborted;
}
