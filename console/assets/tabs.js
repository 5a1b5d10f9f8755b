// The tabs of the output: Results, Plan, Cluster and Running.

import { byId } from "./dom.js";

const NAMES = /** @type {const} */ (["results", "plan", "cluster", "running"]);

/** @param {(typeof NAMES)[number]} chosen */
export function showTab(chosen) {
  for (const name of NAMES) {
    const tab = byId(`${name}-tab`, HTMLElement);
    tab.ariaSelected = String(name === chosen);
    tab.tabIndex = name === chosen ? 0 : -1;
    byId(name, HTMLElement).hidden = name !== chosen;
  }
}

export function setUpTabs() {
  NAMES.forEach((name, at) => {
    const tab = byId(`${name}-tab`, HTMLElement);
    tab.onclick = () => showTab(name);
    tab.onkeydown = ({ key }) => {
      const step = { ArrowLeft: -1, ArrowRight: 1 }[key];
      const next = step && NAMES.at((at + step) % NAMES.length);
      if (!next) return;
      showTab(next);
      byId(`${next}-tab`, HTMLElement).focus();
    };
  });
  showTab("results");
}
