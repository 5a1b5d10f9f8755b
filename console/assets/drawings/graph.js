// A drawing of triples, with a vertex for each resource and for each literal's occurrence.

import { div, el, svg } from "../dom.js";
import { clipped, count, counted } from "../format.js";
import { caption } from "../results/terms.js";
import { iriOf } from "../syntax.js";
import { layOut } from "./force-layout.js";
import { boxAround, viewport } from "./viewport.js";

/** @import { Rows } from "../results/rows.js" */
/** @import { TermContext } from "../results/terms.js" */

/**
 * @typedef {{ text: string, isResource: boolean, x: number, y: number }} Vertex
 * @typedef {{ from: Vertex, to: Vertex, predicates: Set<string> }} Edge
 */

const MAX_TRIPLES = 200;
/** With more edges, their captions would cover each other, so each is shown only under the pointer. */
const MAX_CAPTIONED_EDGES = 60;
const CAPTION_CHARACTERS = 28;
const RADIUS = 6;
/** Captions are wide and low, so the layout is stretched sideways, unless the window is narrow. */
const STRETCH = 1.7;

/** @param {Rows} rows */
export const canDrawGraph = ({ length, columns }) =>
  length > 0 && columns.slice(0, 3).join(" ") === "subject predicate object";

/**
 * The vertices, and one edge for all triples from one vertex to another.
 * @param {string[][]} triples
 */
function graphOf(triples) {
  /** @type {Map<string, Vertex>} */
  const vertices = new Map();
  /** @type {Edge[]} */
  const edges = [];
  /** @type {(text: string, owner: string) => Vertex} */
  const vertexOf = (text, owner) => {
    const isResource = iriOf(text) !== undefined || text.startsWith("_:");
    const key = isResource ? text : `${owner} ${text}`;
    const vertex = vertices.get(key) ?? { text, isResource, x: 0, y: 0 };
    vertices.set(key, vertex);
    return vertex;
  };
  for (const [subject = "", predicate = "", object = ""] of triples) {
    const [from, to] = [vertexOf(subject, ""), vertexOf(object, subject)];
    const known = edges.find((edge) => edge.from === from && edge.to === to);
    if (known) known.predicates.add(predicate);
    else edges.push({ from, to, predicates: new Set([predicate]) });
  }
  return { vertices: [...vertices.values()], edges };
}

/**
 * An edge's curve, and the place of its caption. It bends to one side, so that the edge back does not cover it.
 * @param {Edge} edge
 */
function curve({ from, to }) {
  if (from === to)
    return { d: `M${from.x} ${from.y}c-40 -50 40 -50 4 -${RADIUS}`, x: from.x, y: from.y - 44 };
  const [dx, dy] = [to.x - from.x, to.y - from.y];
  const bend = { x: from.x + dx / 2 + dy / 8, y: from.y + dy / 2 - dx / 8 };
  const back = (RADIUS + 2) / (Math.hypot(to.x - bend.x, to.y - bend.y) || 1);
  const end = `${to.x + (bend.x - to.x) * back} ${to.y + (bend.y - to.y) * back}`;
  return { d: `M${from.x} ${from.y}Q${bend.x} ${bend.y} ${end}`, x: bend.x - dy / 16, y: bend.y + dx / 16 };
}

/**
 * @param {Rows} rows
 * @param {TermContext} context
 */
export function graph(rows, { prefixes, labels, onOpen }) {
  const triples = rows.first(MAX_TRIPLES);
  const { vertices, edges } = graphOf(triples);
  layOut(vertices, edges);
  for (const vertex of vertices) vertex.x *= innerWidth > innerHeight ? STRETCH : 1;

  /** @type {{ element: SVGElement, terms: string[] }[]} */
  const captions = [];
  /** @type {(terms: string[], x: number, y: number) => SVGElement} */
  const text = (terms, x, y) => {
    const element = svg("text", { x, y });
    captions.push({ element, terms });
    return element;
  };
  const arrows = edges.map((edge) => {
    const { d, x, y } = curve(edge);
    return svg(
      "g",
      { class: "arc" },
      svg("path", { d, "marker-end": "url(#arrow)" }),
      text([...edge.predicates], x, y),
    );
  });
  const dots = vertices.map(({ text: own, isResource, x, y }) => {
    const mark = isResource
      ? svg("circle", { cx: x, cy: y, r: RADIUS })
      : svg("rect", { x: x - 4, y: y - 4, width: 8, height: 8 });
    const dot = svg(
      "g",
      { class: isResource ? "vertex open" : "vertex" },
      svg("title", {}, own),
      mark,
      text([own], x, y + 20),
    );
    if (isResource) dot.onclick = () => onOpen(own);
    return dot;
  });
  const write = (/** @type {Map<string, string> | undefined} */ found) => {
    for (const { element, terms } of captions) {
      element.textContent = clipped(
        terms.map((own) => caption(own, prefixes, found)).join(", "),
        CAPTION_CHARACTERS,
      );
    }
  };
  write(undefined);
  void labels.of(triples.flat().flatMap((own) => iriOf(own) ?? [])).then(write);

  const head = {
    id: "arrow",
    viewBox: "0 0 8 8",
    refX: 7,
    refY: 4,
    markerWidth: 7,
    markerHeight: 7,
    orient: "auto",
  };
  const box = boxAround(vertices, (width, height) => [
    Math.max(70, 180 - width / 2),
    Math.max(55, 180 - height / 2),
  ]);
  const size =
    rows.length > MAX_TRIPLES
      ? `The first ${MAX_TRIPLES} of ${count(rows.length)} triples`
      : counted(rows.length, "triple");
  return div(
    `drawing graph ${edges.length > MAX_CAPTIONED_EDGES ? "dense" : ""}`,
    viewport("Graph", box, svg("marker", head, svg("path", { d: "M0 0L8 4L0 8z" })), ...arrows, ...dots),
    el("p", { className: "muted remark" }, `${size} · Click a resource to open it`),
  );
}
