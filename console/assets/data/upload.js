// Loads files that are dropped on the page, or chosen in a file dialog.

import * as api from "../api.js";
import { byId } from "../dom.js";
import { bytes } from "../format.js";
import { transfer } from "../transfers.js";

/** Formats that name their own graphs go to the whole store, and all others to the default graph. */
const HAS_GRAPHS = /\.(nq|nquads|trig)(\.\w+)?$/i;

/**
 * @typedef {object} Hooks
 * @property {() => boolean} isReadOnly
 * @property {() => void} onLoaded
 * @property {(report: string) => void} onRefused Takes the SHACL report, in Turtle.
 */

/**
 * @param {File} file
 * @param {Hooks} hooks
 */
function upload(file, { isReadOnly, onLoaded, onRefused }) {
  return transfer(file.name, async (signal, report) => {
    if (isReadOnly()) throw new api.Failure("This server is read-only. Start it with --update-token-file.");
    // A refusal in the middle of a large body breaks the connection, so a small request checks the token first.
    await api.request("queries", { signal, access: "update" });
    report(`Loading ${bytes(file.size)}`);
    const form = new FormData();
    // With no media type, the server goes by the name alone, and refuses one that it does not know.
    form.append("file", file.slice(), file.name);
    try {
      const { changes, warnings } = await api.write(
        HAS_GRAPHS.test(file.name) ? "store" : "store?default",
        form,
        signal,
      );
      onLoaded();
      return [`Loaded: ${changes}`, ...warnings].join("\n");
    } catch (error) {
      if (error instanceof api.Failure && error.report) onRefused(error.report);
      // The server's help names a parameter that the page does not have.
      if (error instanceof Error)
        error.message = error.message.replace("add lenient=true", "use adhash load --lenient");
      throw error;
    }
  });
}

/** @param {Hooks} hooks */
export function setUpUploads(hooks) {
  const load = async (/** @type {File[]} */ files) => {
    for (const file of files) await upload(file, hooks);
  };
  const chooser = byId("data-files", HTMLInputElement);
  byId("choose-files", HTMLElement).onclick = () => chooser.click();
  chooser.onchange = () => {
    void load([...(chooser.files ?? [])]);
    chooser.value = "";
  };
  /** @param {DragEvent} event */
  const onDrag = (event) => {
    if (!event.dataTransfer?.types.includes("Files")) return;
    // The editor would take the file as its text, and the browser would leave the page for it.
    event.preventDefault();
    event.stopPropagation();
    // A file that misses an open dialog, such as one of shapes, must not be loaded as data.
    const isOffered = !document.querySelector("dialog[open]");
    document.body.classList.toggle("dropping", isOffered && event.type === "dragover");
    if (isOffered && event.type === "drop") void load([...event.dataTransfer.files]);
  };
  for (const type of /** @type {const} */ (["dragover", "dragleave", "drop"])) {
    addEventListener(type, onDrag, { capture: true });
  }
}
