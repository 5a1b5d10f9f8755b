// A map of an answer's geometries. Its background is in the binary, so it needs no tile server.

import { div, el, fill, placeholder, span, svg } from "../dom.js";
import { count, counted } from "../format.js";
import { addLabels, caption, term } from "../results/terms.js";
import { boxAround, viewport } from "./viewport.js";
import { isGeometry, shapesOf } from "./wkt.js";

/** @import { Rows } from "../results/rows.js" */
/** @import { TermContext } from "../results/terms.js" */
/** @import { Position, Shape } from "./wkt.js" */

const MAX_ROWS = 10_000;
/** Later kinds are drawn on top, so that an area hides no point. */
const LAYERS = ["area", "line", "point"];

/** @param {Rows} rows */
export const canMap = (rows) => rows.page(0).some((cells) => cells.some(isGeometry));

/** @param {Shape} shape */
function pathData({ kind, runs }) {
  const position = (/** @type {Position} */ { x, y }) => `${x} ${y}`;
  // A point is a line of no length with round ends, which keeps its size at any zoom.
  if (kind === "point")
    return runs
      .flat()
      .map((point) => `M${position(point)}h0`)
      .join("");
  return runs.map((run) => `M${run.map(position).join("L")}${kind === "area" ? "z" : ""}`).join("");
}

/**
 * @param {Rows} rows
 * @param {TermContext} context
 */
export function map(rows, context) {
  const geometries = rows
    .first(MAX_ROWS)
    .flatMap((cells) => cells.filter(isGeometry).map((text) => ({ cells, shapes: shapesOf(text) })));
  const drawn = geometries.filter(({ shapes }) => shapes.length > 0);
  const why = "empty, malformed, or in a reference system other than CRS84 and EPSG:4326";
  if (drawn.length === 0) return div("drawing", placeholder("Nothing to draw", `The geometries are ${why}.`));

  const details = div("details", span("muted", "Click a geometry to see its row."));
  const layers = new Map(LAYERS.map((kind) => [kind, svg("g", { class: kind })]));
  for (const { cells, shapes } of drawn) {
    const others = cells.flatMap((text, at) =>
      text && !isGeometry(text) ? { text, name: rows.columns[at] } : [],
    );
    for (const shape of shapes) {
      const title = svg("title", {}, others.map(({ text }) => caption(text, context.prefixes)).join(" · "));
      const path = svg("path", { d: pathData(shape) }, title);
      path.onclick = () => {
        const shown =
          others.length > 0 ? others : cells.map((text, at) => ({ text, name: rows.columns[at] }));
        fill(
          details,
          ...shown.map(({ text, name }) => span("field", span("muted", name), term(text, context))),
        );
        void addLabels(details, context);
      };
      layers.get(shape.kind)?.append(path);
    }
  }

  const positions = drawn.flatMap(({ shapes }) => shapes.flatMap(({ runs }) => runs.flat()));
  const degrees = boxAround(positions, (width, height) => {
    const margin = Math.max(width, height) / 12 || 2;
    return [margin, margin];
  });
  // The projection is equirectangular, and true to scale at the middle latitude of the geometries.
  const squeeze = Math.max(Math.cos(((degrees.y + degrees.height / 2) * Math.PI) / 180), 0.2);
  const box = {
    ...degrees,
    x: degrees.x * squeeze,
    width: degrees.width * squeeze,
    y: -degrees.y - degrees.height,
  };
  const land = svg("path", { class: "land", transform: "scale(0.01)" });
  import("../world.js").then(
    ({ COUNTRIES }) => land.setAttribute("d", COUNTRIES),
    () => details.prepend(span("muted", "The map's background could not be loaded.")),
  );
  const notes = [
    counted(drawn.length, "geometry", "geometries") +
      (rows.length > MAX_ROWS ? ` of the first ${count(MAX_ROWS)} rows` : ""),
    drawn.length < geometries.length && `${count(geometries.length - drawn.length)} left out, as ${why}`,
    "Borders from Natural Earth",
  ];
  return div(
    "drawing map",
    viewport("Map", box, svg("g", { transform: `scale(${squeeze} -1)` }, land, ...layers.values())),
    details,
    el("p", { className: "muted remark" }, notes.filter(Boolean).join(" · ")),
  );
}
