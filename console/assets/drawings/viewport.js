// An SVG drawing that can be dragged and zoomed.

import { div, quietButton, svg } from "../dom.js";

/** @typedef {{ x: number, y: number, width: number, height: number }} Box */

/** A pointer that has moved further than this is dragging, and not clicking. */
const DRAG_PIXELS = 4;
/** How far the view may zoom in and out from the start. */
const ZOOM_RANGE = { least: 1e-4, most: 1e3 };

/**
 * The box around `points`, with a margin on each side.
 * @param {{ x: number, y: number }[]} points
 * @param {(width: number, height: number) => [number, number]} margin
 * @returns {Box}
 */
export function boxAround(points, margin) {
  let [left, top, right, bottom] = [Infinity, Infinity, -Infinity, -Infinity];
  for (const { x, y } of points) {
    [left, top, right, bottom] = [
      Math.min(left, x),
      Math.min(top, y),
      Math.max(right, x),
      Math.max(bottom, y),
    ];
  }
  const [across, down] = margin(right - left, bottom - top);
  return {
    x: left - across,
    y: top - down,
    width: right - left + 2 * across,
    height: bottom - top + 2 * down,
  };
}

/**
 * @param {string} label
 * @param {Box} start The part of the drawing that is in view at first.
 * @param {SVGElement[]} content
 */
export function viewport(label, start, ...content) {
  const canvas = svg("svg", { role: "group", "aria-label": label }, ...content);
  let box = start;
  const view = (/** @type {Box} */ next) => {
    box = next;
    canvas.setAttribute("viewBox", `${box.x} ${box.y} ${box.width} ${box.height}`);
  };
  const pointOf = (/** @type {MouseEvent} */ { clientX, clientY }) =>
    new DOMPoint(clientX, clientY).matrixTransform(canvas.getScreenCTM()?.inverse());
  /** @param {number} factor */
  const zoom = (factor, { x, y } = { x: box.x + box.width / 2, y: box.y + box.height / 2 }) => {
    const [width, height] = [box.width * factor, box.height * factor];
    if (width < start.width * ZOOM_RANGE.least || width > start.width * ZOOM_RANGE.most) return;
    view({ x: x + (box.x - x) * factor, y: y + (box.y - y) * factor, width, height });
  };
  canvas.onwheel = (event) => {
    event.preventDefault();
    zoom(2 ** Math.max(Math.min(event.deltaY / 300, 1), -1), pointOf(event));
  };
  canvas.onpointerdown = (down) => {
    const held = pointOf(down);
    canvas.onpointermove = (event) => {
      const distance = Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY);
      if (event.buttons === 0 || event.pointerId !== down.pointerId) return;
      if (distance > DRAG_PIXELS) canvas.setPointerCapture(event.pointerId);
      const { x, y } = pointOf(event);
      if (canvas.hasPointerCapture(event.pointerId))
        view({ ...box, x: box.x + held.x - x, y: box.y + held.y - y });
    };
  };
  canvas.onpointerup = () => (canvas.onpointermove = null);
  view(start);
  const controls = div(
    "zoom",
    quietButton("+", () => zoom(0.5), { ariaLabel: "Zoom in" }),
    quietButton("−", () => zoom(2), { ariaLabel: "Zoom out" }),
    quietButton("Fit", () => view(start)),
  );
  return div("viewport", canvas, controls);
}
