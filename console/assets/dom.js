// DOM helpers. Strings only ever become text nodes, so no data can turn into markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} properties
 * @param {Child[]} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function el(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  fill(element, ...children);
  return element;
}

/**
 * Replaces the children of `parent`. `false`, `null` and `undefined` are skipped.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function fill(parent, ...children) {
  parent.replaceChildren(
    ...children.filter((child) => child !== false && child !== null && child !== undefined),
  );
}

/**
 * @param {string} className
 * @param {Child[]} children
 */
export const div = (className, ...children) => el("div", { className }, ...children);

/**
 * @param {string} className
 * @param {Child[]} children
 */
export const span = (className, ...children) => el("span", { className }, ...children);

/**
 * An element of the page, which must be of the given type.
 * @template {HTMLElement} Type
 * @param {string} id
 * @param {new () => Type} type
 */
export function byId(id, type) {
  const element = document.getElementById(id);
  if (!(element instanceof type)) throw new Error(`the page has no ${type.name} named ${id}`);
  return element;
}

/**
 * A horizontal bar.
 * @param {string} className
 * @param {number} share The filled fraction, from 0 to 1.
 */
export function meter(className, share) {
  const bar = div("");
  bar.style.width = share > 0 ? `max(2px, ${100 * Math.min(share, 1)}%)` : "0";
  return div(`meter ${className}`, bar);
}

/**
 * The empty state of a view.
 * @param {string} title
 * @param {string} hint
 */
export const placeholder = (title, hint) => div("placeholder", el("strong", {}, title), el("p", {}, hint));

/**
 * @param {Child[]} headings
 * @param {HTMLTableRowElement[]} rows
 */
export function table(headings, rows) {
  const head = el("tr", {}, ...headings.map((heading) => el("th", { scope: "col" }, heading)));
  return el("table", {}, el("thead", {}, head), el("tbody", {}, ...rows));
}

/** @param {Child[]} cells */
export const row = (...cells) => el("tr", {}, ...cells.map((cell) => el("td", {}, cell)));

/**
 * A button that looks like a link.
 * @param {Child} label
 * @param {() => unknown} onclick
 * @param {Partial<HTMLButtonElement>} properties
 */
export const quietButton = (label, onclick, properties = {}) =>
  el("button", { className: "quiet", onclick, ...properties }, label);

/** @param {string[]} warnings */
export const warningList = (warnings) =>
  warnings.length > 0 && div("warnings", ...warnings.map((warning) => div("warning", warning)));

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number>} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  fill(element, ...children);
  return element;
}

/**
 * Shows a modal dialog, which is removed when it closes.
 * @param {string} title
 * @param {Child[]} children
 */
export function showDialog(title, ...children) {
  const heading = div(
    "heading",
    el("h2", {}, title),
    quietButton("Close", () => dialog.close()),
  );
  const dialog = el("dialog", { className: "wide", ariaLabel: title }, heading, ...children);
  dialog.onclose = () => dialog.remove();
  document.body.appendChild(dialog).showModal();
  return dialog;
}
