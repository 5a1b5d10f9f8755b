// Turns the countries of Natural Earth, at 1:50 million, into SVG path data for the map's background.

import { readFileSync } from "node:fs";

import { feature } from "topojson-client";

/** @import { GeometryCollection, Topology } from "topojson-specification" */

/** A full turn, in the path's hundredths of a degree. */
const TURN = 36_000;

/**
 * A ring as a closed path on the plane. The atlas lets rings cross the antimeridian, and circle the south pole.
 * @param {number[][]} ring
 */
function outline(ring) {
  const points = ring.map(([x = 0, y = 0]) => ({ x: Math.round(100 * x), y: Math.round(100 * y) }));
  const steps = points.slice(1).map(({ x, y }, at) => {
    const from = points[at] ?? { x, y };
    return { x: x - from.x - TURN * Math.round((x - from.x) / TURN), y: y - from.y };
  });
  const start = points[0] ?? { x: 0, y: 0 };
  let [x, sum] = [start.x, 0];
  for (const step of steps) sum += x += step.x;
  const shift = TURN * Math.round(sum / steps.length / TURN);
  const viaPole = x === start.x ? "" : `V-9000h${start.x - x}`;
  const line = steps.map((step) => `${step.x} ${step.y}`).join(" ");
  return `M${start.x - shift} ${start.y}l${line.replaceAll(" -", "-")}${viaPole}z`;
}

export function countries() {
  /** @type {Topology<{ countries: GeometryCollection }>} */
  const atlas = JSON.parse(readFileSync("node_modules/world-atlas/countries-50m.json", "utf8"));
  const rings = feature(atlas, atlas.objects.countries).features.flatMap(({ geometry }) => {
    if (geometry.type === "MultiPolygon") return geometry.coordinates.flat();
    return geometry.type === "Polygon" ? geometry.coordinates : [];
  });
  return rings.map(outline).join("");
}
