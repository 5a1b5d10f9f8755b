// The console's entry point: wires up the workspace, the views and the buttons.

import { Failure, Unreachable } from "./api.js";
import { ClusterView } from "./cluster/cluster.js";
import { Monitor } from "./cluster/monitor.js";
import { RunningView } from "./cluster/running.js";
import { Catalog } from "./data/catalog.js";
import { suggest, suggestByLabel } from "./data/completion.js";
import { setUpUploads } from "./data/upload.js";
import { byId, el, fill, quietButton, showDialog } from "./dom.js";
import { setUpShapes } from "./results/shapes.js";
import { isUpdate } from "./syntax.js";
import { setUpTabs } from "./tabs.js";
import { askForTokens } from "./tokens.js";
import { isTransferring } from "./transfers.js";
import { Actions } from "./workspace/actions.js";
import { showHistory } from "./workspace/history.js";
import { Visits, linkTo } from "./workspace/navigation.js";
import { Workspace } from "./workspace/workspace.js";

const DOUBLE_PRESS_MILLISECONDS = 700;

const element = (/** @type {string} */ id) => byId(id, HTMLElement);

const catalog = new Catalog(showExamples);
const monitor = new Monitor(showServer);
const clusterView = new ClusterView();
const visits = new Visits();
/** @type {Workspace} */
const workspace = new Workspace({
  onRun: runByKey,
  onOpen: (term) => actions.open(term),
  onSwitch: () => visits.push(workspace.active, workspace.active.visit),
  suggest: (text, cursor) => suggest(catalog.vocabulary, text, cursor),
  search: (text, cursor, signal) => suggestByLabel(catalog, text, cursor, signal),
  missingPrefixes: (text) => catalog.vocabulary.prefixes.missingFrom(text),
  labels: () => catalog.labels,
  hasInferred: () => Boolean(monitor.cluster?.inferred),
  planVersion: () => monitor.planVersion,
});
const actions = new Actions({ workspace, visits, monitor, catalog });

/** Whether the user has closed the dialog that asked for the read token. It then stays closed. */
let hasDeclinedToken = false;
/** @type {Monitor["trouble"]} */
let lastTrouble;

/** The text that Ctrl+Enter last ran, and when. */
let lastKey = { text: "", time: 0 };

/** A quick update is over before the second of two quick presses, which would apply it again. */
function runByKey() {
  const [before, { text }] = [lastKey, workspace.active];
  lastKey = { text, time: Date.now() };
  if (text !== before.text || lastKey.time - before.time > DOUBLE_PRESS_MILLISECONDS || !isUpdate(text))
    actions.run();
}

function showExamples() {
  const { examples } = catalog;
  const list = element("examples");
  const buttons = examples.map(({ title, text }) =>
    quietButton(title, () => {
      workspace.place(text);
      actions.run();
    }),
  );
  const isUntouched = list.hidden && workspace.sheets.length === 1 && workspace.active.text === "";
  if (isUntouched && examples[0]) workspace.active.give(examples[0].text);
  fill(list, el("h2", {}, "First queries"), ...buttons);
  list.hidden = examples.length === 0;
}

/** @param {import("./tokens.js").TokenName} [missing] */
async function takeTokens(missing) {
  hasDeclinedToken = !(await askForTokens(missing));
  if (!hasDeclinedToken) await monitor.refresh();
}

function showServer() {
  const { cluster, trouble } = monitor;
  clusterView.draw(monitor, catalog.vocabulary.prefixes);
  if (trouble?.needs && !hasDeclinedToken) void takeTokens(trouble.needs);
  if (cluster && !trouble) {
    hasDeclinedToken = false;
    void catalog.follow(cluster);
    element("welcome").hidden = cluster.triples > 0;
    document.body.classList.toggle("read-only", !cluster.is_writable);
    // An error about the connection or the read token no longer holds once the server answers again.
    for (const { runner } of lastTrouble ? workspace.sheets : []) {
      const { error } = runner;
      if (error instanceof Unreachable || (error instanceof Failure && error.needs === "read"))
        runner.error = undefined;
    }
  }
  lastTrouble = trouble;
  workspace.render();
}

function showLink() {
  const { text, visit } = workspace.active;
  const link = linkTo({ query: text, term: text === visit.query ? visit.term : undefined });
  const field = el("input", { value: link, readOnly: true, ariaLabel: "Link" });
  const isLinked = link.includes("#") || text === "";
  const hint = isLinked
    ? "It opens this query in the editor, and does not run it."
    : "The query is too long for a link.";
  showDialog("Link", isLinked && field, el("p", { className: "muted" }, hint));
  field.select();
}

setUpTabs();
setUpShapes((shapes) => actions.validate(shapes));
setUpUploads({
  isReadOnly: () => monitor.cluster?.is_writable === false,
  onLoaded: () => actions.afterWrite(),
  onRefused: (report) => actions.showRefusal(report),
});
// A quick update is over before the second click of a double click, which would apply it again.
element("run").onclick = ({ detail: clicks }) => clicks > 1 || actions.run();
element("explain").onclick = () => actions.explain();
element("repeat").onclick = () => actions.repeat();
element("open-link").onclick = showLink;
element("open-history").onclick = () =>
  showHistory((text) => visits.push(workspace.place(text), workspace.active.visit));
element("open-tokens").onclick = () => takeTokens(monitor.trouble?.needs);
addEventListener("popstate", () => actions.followUrl(false));
addEventListener("beforeunload", (event) => {
  if (isTransferring() || workspace.sheets.some(({ runner }) => runner.isWriting)) event.preventDefault();
});
actions.followUrl(true);
new RunningView().start();
await monitor.start();
