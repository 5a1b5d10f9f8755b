// A chart of a numeric column: bars against names, and points against numbers or dates.

import { div, el, fill, placeholder, span, svg } from "../dom.js";
import { count, counted } from "../format.js";
import { addLabels, term } from "../results/terms.js";
import { literalOf } from "../syntax.js";
import { canDrawGraph } from "./graph.js";

/** @import { Rows } from "../results/rows.js" */
/** @import { TermContext } from "../results/terms.js" */
/** @typedef {{ text: string, value: number, shown: string }} Datum The term on the x axis, and the number for it. */

const MAX_BARS = 100;
const MAX_POINTS = 10_000;
const NUMBER_TYPE =
  /XMLSchema#(decimal|double|float|.*[iI]nteger|(unsigned)?([lL]ong|[iI]nt|[sS]hort|[bB]yte))$/;
const TIME_TYPE = /XMLSchema#(date|dateTime|dateTimeStamp|gYear|gYearMonth)$/;
const DAY = 86_400_000;
const figure = new Intl.NumberFormat("en", { maximumSignificantDigits: 12 });

/**
 * A term's finite number, or else NaN.
 * @param {string} text
 */
function numberOf(text) {
  const literal = literalOf(text);
  const digits = literal ? NUMBER_TYPE.test(literal.datatype ?? "") && literal.value : text;
  return digits && Number.isFinite(Number(digits)) ? Number(digits) : NaN;
}

/**
 * A term's number, rounded only after the decimal point.
 * @param {string} text
 */
const figureOf = (text) =>
  Math.abs(numberOf(text)) < 1e12 ? figure.format(numberOf(text)) : (literalOf(text)?.value ?? text);

/**
 * A date's milliseconds since 1970, or else NaN. A time without a zone is taken as UTC.
 * @param {string} text
 */
function timeOf(text) {
  const { value = "", datatype = "" } = literalOf(text) ?? {};
  if (!TIME_TYPE.test(datatype)) return NaN;
  const [, sign, year = "", rest = "", zone = "Z"] = /^(-?)(\d+)(.*?)(Z|[+-]\d\d:\d\d)?$/.exec(value) ?? [];
  const local = `${sign || "+"}${year.padStart(6, "0")}${rest}${"-01-01T00:00:00".slice(rest.length)}`;
  // The browser reads 31 February as a day of March.
  const day = local.slice(0, local.indexOf("T"));
  const isDay = new Date(`${day}T00:00:00Z`).getUTCDate() === Number(day.slice(-2));
  return isDay ? Date.parse(local + zone) : NaN;
}

/**
 * Whether `read` gives a number for most of the bound terms in a column.
 * @param {string[][]} lines
 * @param {number} column
 * @param {(text: string) => number} read
 */
function mostly(lines, column, read) {
  const bound = lines.flatMap((cells) => cells[column] || []);
  return 2 * bound.filter((text) => !Number.isNaN(read(text))).length > bound.length;
}

/** @param {Rows} rows */
function numericColumns(rows) {
  const lines = rows.page(0);
  return [...rows.columns.keys()].filter((column) => mostly(lines, column, numberOf));
}

/** @param {Rows} rows */
export const canChart = (rows) => !canDrawGraph(rows) && rows.length > 1 && numericColumns(rows).length > 0;

/**
 * @param {Datum[]} data
 * @param {TermContext} context
 */
function bars(data, context) {
  const values = data.map(({ value }) => value);
  const low = Math.min(0, ...values);
  const range = Math.max(0, ...values) - low || 1;
  const list = div(
    "bars",
    ...data.flatMap(({ text, value, shown }) => {
      const bar = div("");
      bar.style.marginLeft = `${(100 * (Math.min(value, 0) - low)) / range}%`;
      bar.style.width = `max(1px, ${(100 * Math.abs(value)) / range}%)`;
      return [div("name", term(text, context)), div("track", bar), span("value", shown)];
    }),
  );
  void addLabels(list, context);
  return list;
}

/**
 * An axis that covers `values`, with round ticks. `place` gives a value's position, from 0 to 100.
 * @param {number[]} values
 * @param {boolean} isTime
 */
function axis(values, isTime) {
  const [least, most] = [Math.min(...values), Math.max(...values)];
  const margin = (most - least) / 25 || (isTime ? DAY : Math.abs(most) / 10 || 1);
  const [low, range] = [least - margin, most - least + 2 * margin];
  const place = (/** @type {number} */ value) => (100 * (value - low)) / range;
  if (isTime) {
    // Ticks are at the start of a year, a day or a second.
    const rest = range > 2000 * DAY ? "-01-01T00:00:00.000Z" : range > 7 * DAY ? "T00:00:00.000Z" : ".000Z";
    const ticks = [0.2, 0.55, 0.9].map((share) => {
      const start = new Date(low + share * range).toISOString().slice(0, -rest.length);
      const text = start
        .replace(/^-0+/, "-")
        .replace(/^.*T/, (day) => (range > DAY / 2 ? `${day.slice(5, -1)} ` : ""));
      return { at: place(Date.parse(start + rest)), text };
    });
    return { place, ticks: ticks.filter(({ at }) => at >= 0) };
  }
  const power = 10 ** Math.floor(Math.log10(range / 5));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= range / 5) ?? 10);
  const all = Array.from({ length: 6 }, (_, at) => (Math.ceil(low / step) + at) * step + 0);
  // Without separators below 10,000, a year reads as one.
  const format = new Intl.NumberFormat("en", {
    maximumSignificantDigits: 12,
    notation: step >= 1e4 ? "compact" : "standard",
    useGrouping: most >= 1e4,
  });
  const ticks = all.filter((value) => place(value) <= 100);
  return { place, ticks: ticks.map((value) => ({ at: place(value), text: format.format(value) })) };
}

/**
 * Points, joined by a line if they come in the order of x.
 * @param {(Datum & { x: number })[]} data
 * @param {boolean} isTime
 */
function scatter(data, isTime) {
  const across = axis(
    data.map(({ x }) => x),
    isTime,
  );
  const up = axis(
    data.map(({ value }) => value),
    false,
  );
  const grid = [
    ...across.ticks.flatMap(({ at, text }) => [
      svg("line", { x1: `${at}%`, x2: `${at}%`, y1: 0, y2: "100%" }),
      svg("text", { x: `${at}%`, y: "100%", dy: 18, "text-anchor": "middle" }, text),
    ]),
    ...up.ticks.flatMap(({ at, text }) => [
      svg("line", { x1: 0, x2: "100%", y1: `${100 - at}%`, y2: `${100 - at}%` }),
      svg("text", { x: -8, y: `${100 - at}%`, dy: 4, "text-anchor": "end" }, text),
    ]),
  ];
  const points = data.map(({ text, x, value, shown }) => ({
    x: across.place(x),
    y: 100 - up.place(value),
    title: `${literalOf(text)?.value ?? text}: ${shown}`,
  }));
  const steps = new Set(points.slice(1).map(({ x }, at) => Math.sign(x - (points[at]?.x ?? x))));
  const line = svg("polyline", { points: points.map(({ x, y }) => `${x},${y}`).join(" ") });
  const canvas = svg(
    "svg",
    { role: "group", "aria-label": "Chart" },
    ...grid,
    steps.size === 1 &&
      !steps.has(0) &&
      svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none" }, line),
    ...points.map(({ x, y, title }) =>
      svg("circle", { cx: `${x}%`, cy: `${y}%`, r: 3 }, svg("title", {}, title)),
    ),
  );
  return div("scatter", canvas);
}

/**
 * @param {Rows} rows
 * @param {TermContext} context
 */
export function chart(rows, context) {
  const [lines, numeric] = [rows.first(MAX_POINTS), numericColumns(rows)];
  /** @type {(columns: number[], chosen: number | undefined) => HTMLSelectElement} */
  const chooser = (columns, chosen) =>
    el(
      "select",
      { onchange: () => draw() },
      ...columns.map((at) =>
        el("option", { value: String(at), selected: at === chosen }, rows.columns[at] ?? "row number"),
      ),
    );
  const all = [...rows.columns.keys()];
  const y = chooser(numeric, numeric.at(-1));
  const x = chooser([...all, -1], all.find((column) => column !== numeric.at(-1)) ?? -1);
  const [plot, remark] = [div("plot-area"), el("p", { className: "muted remark" })];

  function draw() {
    const [across, up] = [Number(x.value), Number(y.value)];
    const isTime = mostly(lines, across, timeOf);
    const isScatter = isTime || across < 0 || mostly(lines, across, numberOf);
    const read = lines.slice(0, isScatter ? MAX_POINTS : MAX_BARS).map((cells, at) => {
      const text = cells[across] ?? String(at + 1);
      return {
        text,
        x: isScatter ? (isTime ? timeOf : numberOf)(text) : 0,
        value: numberOf(cells[up] ?? ""),
        shown: figureOf(cells[up] ?? ""),
      };
    });
    const data = read.filter(({ x, value }) => !Number.isNaN(x + value));
    if (data.length === 0) fill(plot, placeholder("Nothing to draw", "No row has both values."));
    else fill(plot, isScatter ? scatter(data, isTime) : bars(data, context));
    fill(
      remark,
      read.length < rows.length
        ? `The first ${count(read.length)} of ${count(rows.length)} rows`
        : counted(rows.length, "row"),
      data.length < read.length &&
        ` · ${count(read.length - data.length)} left out, as a value is missing or of another type`,
    );
  }
  draw();
  return div("drawing", div("axes", el("label", {}, "Show ", y), el("label", {}, "by ", x)), plot, remark);
}
