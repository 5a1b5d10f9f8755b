// The editor's interface, and a plain text area that implements it. With npm, the build puts CodeMirror
// (../editor) in this file's place, which adds highlighting and completion.

/**
 * @typedef {object} Suggestion
 * @property {string} text The text to insert.
 * @property {string} [name] The label that the data gives it.
 * @property {string} [detail]
 * @property {string} [declaration] A PREFIX line to insert at the top of the query.
 *
 * @typedef {object} Suggestions
 * @property {number} from Where the word that they replace starts.
 * @property {number} tail The length of that word's part after the cursor.
 * @property {Suggestion[]} options The best first.
 *
 * @typedef {object} Hooks
 * @property {() => void} onRun
 * @property {() => void} onChange
 * @property {(text: string, cursor: number) => Suggestions | undefined} suggest
 * @property {(text: string, cursor: number, signal: AbortSignal) => Promise<Suggestions | undefined>} search
 * @property {(text: string) => string} missingPrefixes The PREFIX lines to add after the user has typed a colon.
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
export function createEditor(parent, { onRun, onChange, missingPrefixes }) {
  const area = parent.appendChild(document.createElement("textarea"));
  area.ariaLabel = "SPARQL";
  area.spellcheck = false;
  area.oninput = (event) => {
    const hasColon = event instanceof InputEvent && event.data?.includes(":");
    if (hasColon) area.setRangeText(missingPrefixes(area.value), 0, 0, "preserve");
    onChange();
  };
  area.onkeydown = (event) => {
    if (event.key !== "Enter" || !(event.ctrlKey || event.metaKey)) return;
    event.preventDefault();
    if (!event.repeat) onRun();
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
