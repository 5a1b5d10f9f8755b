// Charts of latency and traffic, from the deltas of the server's counters, which cover every client.

import { div, el, span } from "../dom.js";
import { bytes, counted, duration } from "../format.js";

/**
 * @typedef {{ queries: number, distributed: number, seconds: number, bytes: number }} Counts
 * @typedef {Counts & { time: Date }} Sample
 */

const MAX_SAMPLES = 40;
const MIN_COLUMNS = 20;

export class Activity {
  /** @type {Counts | undefined} */
  #last;
  /**
   * A sample for each interval that had queries, so that idle time does not scroll them away.
   * @type {Sample[]}
   */
  samples = [];

  /** @param {Counts} now */
  add(now) {
    const last = this.#last;
    this.#last = now;
    if (!last || now.queries <= last.queries) return;
    const sample = { ...now, time: new Date() };
    for (const key of /** @type {const} */ (["queries", "distributed", "seconds", "bytes"]))
      sample[key] -= last[key];
    this.samples = [...this.samples, sample].slice(-MAX_SAMPLES);
  }

  charts() {
    return div(
      "charts",
      chart("Join traffic", this.samples, (sample) => sample.bytes / sample.queries, bytes),
      chart("Latency", this.samples, (sample) => sample.seconds / sample.queries, duration),
    );
  }
}

/**
 * Rounds `value` up to a round axis limit, in units that are powers of `base`.
 * @param {number} value
 * @param {number} base
 */
function roundUp(value, base) {
  const power = base ** Math.floor(Math.log(value) / Math.log(base));
  const unit = power * 10 ** Math.floor(Math.log10(value / power));
  return unit * ([1, 2, 3, 4, 5, 6, 8].find((step) => step * unit >= value) ?? 10);
}

/**
 * @param {string} title
 * @param {Sample[]} samples
 * @param {(sample: Sample) => number} measure
 * @param {(value: number) => string} format
 */
function chart(title, samples, measure, format) {
  const highest = Math.max(0, ...samples.map(measure));
  const top = highest && roundUp(highest, format === bytes ? 1024 : 1000);
  const clock = (/** @type {Sample | undefined} */ sample) => sample?.time.toLocaleTimeString("en-GB") ?? "";
  const columns = samples.map((sample) => {
    const bar = div(sample.distributed > 0 ? "remote" : "local");
    bar.style.height = `max(3px, ${top && (100 * measure(sample)) / top}%)`;
    const title = `${clock(sample)}: ${format(measure(sample))}, the mean of ${counted(sample.queries, "query", "queries")}`;
    return el("div", { className: "column", title }, bar);
  });
  const [first, last] = [samples[0], samples.at(-1)];
  const plot = div("plot", ...columns, !last && span("muted", "No queries yet"));

  plot.style.setProperty("--columns", String(Math.max(samples.length, MIN_COLUMNS)));
  return el(
    "figure",
    { className: "chart", ariaLabel: title },
    el(
      "figcaption",
      {},
      span("", title, span("muted", " per query")),
      el("strong", {}, last && format(measure(last))),
    ),
    div("scale muted", span("", top ? format(top) : ""), span("", "0")),
    plot,
    div("times muted", span("", clock(first)), span("", samples.length >= MIN_COLUMNS && clock(last))),
  );
}
