// The editor's interface, and a plain text area that has it. Where npm is at hand, the build puts CodeMirror
// (../editor) in this file's place, which adds highlighting and completion.

/**
 * @typedef {object} Suggestion
 * @property {string} label What is inserted.
 * @property {string} [detail]
 * @property {string} [declaration] A line that the query then needs at its top.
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
 * @property {(line: number, column: number) => void} pointAt Shows where an error is. Both count from 1.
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
