// The editor's interface, and a plain text area that implements it. With npm, the build puts CodeMirror
// (../editor) in this file's place, which adds highlighting and completion.

/**
 * @typedef {object} Suggestion
 * @property {string} label The text to insert.
 * @property {string} [detail]
 * @property {string} [declaration] A PREFIX line to insert at the top of the query.
 *
 * @typedef {{ from: number, options: Suggestion[] }} Suggestions
 *
 * @typedef {object} Hooks
 * @property {() => void} onRun
 * @property {() => void} onChange
 * @property {(text: string, cursor: number) => Suggestions | undefined} suggest
 *
 * @typedef {object} Editor
 * @property {() => string} text
 * @property {(text: string) => void} setText
 * @property {(line: number, column: number) => void} pointAt Marks an error's position; both are 1-based.
 */

/**
 * @param {HTMLElement} parent
 * @param {Hooks} hooks
 * @returns {Editor}
 */
export function createEditor(parent, { onRun, onChange }) {
  const area = parent.appendChild(document.createElement("textarea"));
  area.ariaLabel = "SPARQL";
  area.spellcheck = false;
  area.oninput = onChange;
  area.onkeydown = (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    onRun();
  };
  return {
    text: () => area.value,
    setText(text) {
      area.value = text;
      onChange();
    },
    pointAt(line) {
      const lines = area.value.split("\n");
      const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
      area.focus();
      area.setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
    },
  };
}
