// The console's entry point: wires up the editor, the views and the buttons, and fetches the vocabulary.

import { Actions } from "./actions.js";
import { Failure } from "./api.js";
import { ClusterView } from "./cluster.js";
import { suggest } from "./completion.js";
import { byId, el, fill } from "./dom.js";
import { createEditor } from "./editor.js";
import { makeExamples } from "./examples.js";
import { setUpTabs } from "./tabs.js";
import { showError } from "./tasks.js";
import { askForTokens } from "./tokens.js";
import { NO_VOCABULARY, readVocabulary } from "./vocabulary.js";

const POLL_MILLISECONDS = 1000;
/** The longest query that is saved across a reload, as the browser's storage is small. */
const MAX_SAVED_LENGTH = 1e6;

let vocabulary = NO_VOCABULARY;

const editor = createEditor(byId("editor", HTMLElement), {
  onRun: () => actions.run(),
  onChange: () =>
    sessionStorage.setItem("query", editor.text().length < MAX_SAVED_LENGTH ? editor.text() : ""),
  suggest: (text, cursor) => suggest(vocabulary, text, cursor),
});
const cluster = new ClusterView(() => vocabulary.prefixes);
const actions = new Actions({ editor, cluster, vocabulary: () => vocabulary, onUpdate: learnData });

async function learnData() {
  try {
    vocabulary = await readVocabulary();
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    if (!error.needs) return showError(error.message);
    if (await askForTokens(error.needs)) await learnData();
    return;
  }
  const examples = await makeExamples(vocabulary);
  const buttons = examples.map(({ title, text }) => {
    const onclick = () => {
      editor.setText(text);
      actions.run();
    };
    return el("button", { className: "quiet", onclick }, title);
  });
  const list = byId("examples", HTMLElement);
  // On first load, clear the charts, which so far show only the console's own queries.
  if (list.hidden) await cluster.clearActivity();
  fill(list, el("h2", {}, "First queries"), ...buttons);
  list.hidden = false;
  if (!editor.text()) editor.setText(examples[0]?.text ?? "");
}

async function poll() {
  if (!document.hidden) await cluster.refresh();
  setTimeout(poll, POLL_MILLISECONDS);
}

setUpTabs();
byId("run", HTMLElement).onclick = () => actions.run();
byId("explain", HTMLElement).onclick = () => actions.explain();
byId("repeat", HTMLElement).onclick = () => actions.repeat();
byId("open-tokens", HTMLElement).onclick = async () => (await askForTokens()) && learnData();
editor.setText(sessionStorage.getItem("query") ?? "");
await Promise.all([poll(), learnData()]);
