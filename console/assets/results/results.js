// The Results view: an answer as a table or a drawing, with its warnings and downloads.

import { canChart, chart } from "../drawings/chart.js";
import { canDrawGraph, graph } from "../drawings/graph.js";
import { canMap, map } from "../drawings/map.js";
import { div, fill, placeholder, quietButton, span, warningList } from "../dom.js";
import { download } from "../transfers.js";
import { ResultTable } from "./table.js";

/** @import { Source } from "../api.js" */
/** @import { Labels } from "../data/labels.js" */
/** @import { Prefixes } from "../data/prefixes.js" */
/** @import { Download } from "../transfers.js" */
/** @import { Rows } from "./rows.js" */

/**
 * @typedef {object} Result
 * @property {Rows} rows
 * @property {Prefixes} prefixes
 * @property {number} page
 * @property {Source} [source] The query that a download runs again.
 * @property {string} [drawing] The name of the drawing that is shown in place of the table.
 * @property {string} [shortfall] Why the rows are not the whole answer.
 * @property {string[]} [doubts] The console's own warnings.
 * @property {string} [heading]
 * @property {() => void} [onBack] Returns to the result in which this one's term was clicked.
 *
 * @typedef {{ title: string, hint: string, warnings?: string[] }} Message
 *
 * @typedef {object} Hooks
 * @property {(term: string) => void} onOpen
 * @property {() => Labels} labels
 * @property {() => boolean} hasInferred
 */

/** @param {Result} result */
const warningsOf = ({ shortfall, doubts = [], rows }) => [
  ...(shortfall ? [shortfall] : []),
  ...doubts,
  ...rows.warnings,
];

/** @type {(label: string, format: string, extension?: string) => Download} */
const offer = (label, format, extension = format) => ({ label, format, extension });
const DOWNLOADS = {
  table: [offer("CSV", "csv-safe", "csv"), offer("TSV", "tsv"), offer("JSON", "json"), offer("XML", "xml")],
  graph: [offer("Turtle", "ttl"), offer("N-Triples", "nt"), offer("RDF/XML", "rdf")],
};
const DRAWINGS = [
  { name: "Map", suits: canMap, draw: map },
  { name: "Chart", suits: canChart, draw: chart },
  { name: "Graph", suits: canDrawGraph, draw: graph },
];

export const NOT_RUN = {
  title: "No results yet",
  hint: "Write a query or choose a first one, then press Run or Ctrl+Enter.",
};

export class ResultsView {
  element = div("pane");
  #hooks;
  /** @type {ResultTable | undefined} */
  #table;

  /** @param {Hooks} hooks */
  constructor(hooks) {
    this.#hooks = hooks;
    this.show(NOT_RUN);
  }

  /** @param {Result | Message} content */
  show(content) {
    this.#table = undefined;
    if ("title" in content) {
      fill(this.element, warningList(content.warnings ?? []), placeholder(content.title, content.hint));
    } else if (content.rows.form === "boolean") {
      this.show({ title: content.rows.verdict, hint: "The answer to ASK.", warnings: warningsOf(content) });
    } else {
      this.#showRows(content, DOWNLOADS[content.rows.form]);
    }
  }

  /**
   * @param {Result} result
   * @param {Download[]} formats
   */
  #showRows(result, formats) {
    const { rows, prefixes, heading, source, onBack } = result;
    const context = { prefixes, labels: this.#hooks.labels(), onOpen: this.#hooks.onOpen };
    const drawings = DRAWINGS.filter(({ suits }) => suits(rows));
    const drawing = drawings.find(({ name }) => name === result.drawing);
    const choices = [undefined, ...drawings].map((choice) => {
      const choose = () => {
        result.drawing = choice?.name;
        this.show(result);
        [...this.element.querySelectorAll("button")].find((button) => button.ariaPressed === "true")?.focus();
      };
      return quietButton(choice?.name ?? "Table", choose, { ariaPressed: String(choice === drawing) });
    });
    const trail = div(
      "bar trail",
      onBack && quietButton("‹ Back", onBack),
      heading && span("", heading),
      drawings.length > 0 && div("choices", ...choices),
    );
    const links = formats.map((format) =>
      quietButton(format.label, () => source && download(source, format), { title: "Runs the query again" }),
    );
    this.#table = drawing ? undefined : new ResultTable(result, context, this.#hooks.hasInferred());
    fill(
      this.element,
      trail.hasChildNodes() && trail,
      warningList(warningsOf(result)),
      this.#table?.grid ?? drawing?.draw(rows, context),
      div("bar footer", this.#table?.pager, source && div("downloads", span("muted", "Download"), ...links)),
    );
  }

  /**
   * Shows the rows that have arrived since the last call.
   * @param {Result} [ended] The result, once its last row is there.
   */
  refresh(ended) {
    // The last row may bring warnings, for which the whole view is drawn again.
    if (this.#table && !(ended && warningsOf(ended).length > 0)) this.#table.refresh();
    else if (ended) this.show(ended);
  }
}
