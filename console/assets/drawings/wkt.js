// Reads GeoSPARQL's WKT literals, as far as drawing them needs.

import { literalOf } from "../syntax.js";

/**
 * @typedef {{ x: number, y: number }} Position Degrees east and north.
 * @typedef {{ kind: "point" | "line" | "area", runs: Position[][] }} Shape
 */

const WKT_SUFFIX = '"^^<http://www.opengis.net/ont/geosparql#wktLiteral>';

/** @param {string} text A term in SPARQL syntax. */
export const isGeometry = (text) => text.startsWith('"') && text.endsWith(WKT_SUFFIX);

/**
 * The shapes of a geometry. There are none if it is empty or malformed, or is not in degrees on the Earth.
 * @param {string} text A term for which `isGeometry` holds.
 * @returns {Shape[]}
 */
export function shapesOf(text) {
  const [, system = "CRS84", wkt = ""] = /^\s*(?:<([^<>]*)>)?(.*)$/s.exec(literalOf(text)?.value ?? "") ?? [];
  const isLatitudeFirst = /EPSG\/0\/4326$/.test(system);
  if (!isLatitudeFirst && !/CRS84h?$/.test(system)) return [];
  /** @type {Shape[]} */
  const shapes = [];
  // Each innermost pair of brackets is a run of positions, and belongs to the last type before it.
  for (const [, type, list] of wkt.matchAll(/(POINT|LINESTRING|POLYGON|TRIANGLE)|\(([-+\d\s.,eE]+)\)/gi)) {
    if (type)
      shapes.push({ kind: /^POINT/i.test(type) ? "point" : /^L/i.test(type) ? "line" : "area", runs: [] });
    if (!list) continue;
    const run = list.split(",").map((position) => {
      const [first = NaN, second = NaN] = position.trim().split(/\s+/).map(Number);
      return isLatitudeFirst ? { x: second, y: first } : { x: first, y: second };
    });
    if (!run.every(({ x, y }) => Math.abs(x) <= 360 && Math.abs(y) <= 90)) return [];
    shapes.at(-1)?.runs.push(run);
  }
  return shapes.filter(({ runs }) => runs.length > 0);
}
