// Downloads and uploads. Each has its own line under the page, and goes on whatever else the user does.

import * as api from "./api.js";
import { byId, div, el, fill, quietButton, span } from "./dom.js";
import { bytes } from "./format.js";
import { askForTokens } from "./tokens.js";

/**
 * @typedef {(signal: AbortSignal, report: (progress: string) => void) => Promise<string>} Transfer Resolves to its
 *   outcome.
 * @typedef {{ label: string, format: string, extension: string }} Download
 */

const list = byId("transfers", HTMLElement);

export const isTransferring = () => list.querySelector(".running") !== null;

/**
 * @param {string} name
 * @param {Transfer} work
 */
export async function transfer(name, work) {
  const controller = new AbortController();
  const progress = span("progress", "Waiting for the server");
  const stop = quietButton("Stop", () => controller.abort());
  const line = div("transfer running", el("strong", {}, name), progress, stop);
  for (const earlier of [...list.querySelectorAll(".done")].slice(0, -2)) earlier.remove();
  list.append(line);
  const report = (/** @type {string} */ text) => fill(progress, text);
  for (;;) {
    try {
      report(await work(controller.signal, report));
      line.className = "transfer done";
    } catch (error) {
      if (error instanceof api.Failure && error.needs && (await askForTokens(error.needs))) continue;
      const isStopped = controller.signal.aborted && !(error instanceof api.OutcomeUnknown);
      report(isStopped ? "Stopped" : api.messageOf(error));
      line.className = "transfer failed";
    }
    return stop.replaceWith(quietButton("Dismiss", () => line.remove()));
  }
}

/**
 * Runs a query again, and saves its answer as a file.
 * @param {api.Source} source
 * @param {Download} download
 */
export function download(source, { format, extension }) {
  const name = `results.${extension}`;
  return transfer(name, async (signal, report) => {
    // The header keeps this second run of the query out of `--record`.
    const response = await api.query(source, { format, signal, headers: { "AdHash-Workload": "no" } });
    const parts = [];
    let size = 0;
    for await (const chunk of api.chunks(response, signal)) {
      // Wrap each chunk in a blob, which the browser may spill to disk.
      parts.push(new Blob([chunk]));
      report(`${bytes((size += chunk.length))} so far`);
    }
    const href = URL.createObjectURL(new Blob(parts, { type: "application/octet-stream" }));
    el("a", { href, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(href), 60_000);
    return `Downloaded ${bytes(size)}`;
  });
}
