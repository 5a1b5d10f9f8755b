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
