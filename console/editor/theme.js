// The editor's theme, in the page's colours.

import { HighlightStyle, syntaxHighlighting } from "@codemirror/language";
import { EditorView } from "@codemirror/view";
import { tags } from "@lezer/highlight";

const highlights = HighlightStyle.define([
  { tag: [tags.keyword, tags.standard(tags.variableName)], color: "var(--keyword)" },
  { tag: tags.local(tags.variableName), color: "var(--local)" },
  { tag: tags.atom, color: "var(--accent)" },
  { tag: [tags.string, tags.meta], color: "var(--remote)" },
  { tag: tags.comment, color: "var(--muted)" },
]);

const looks = EditorView.theme({
  "&": { height: "100%" },
  "&.cm-focused": { outline: "none" },
  ".cm-scroller": { font: "var(--code)" },
  ".cm-content": { padding: "12px 0", caretColor: "var(--text)" },
  ".cm-gutters": { background: "var(--surface)", color: "var(--muted)", border: "none" },
  ".cm-lineNumbers .cm-gutterElement": { minWidth: "36px", paddingRight: "8px" },
  "&.cm-focused .cm-matchingBracket": { background: "var(--line)" },
  ".error-line": { background: "var(--error-wash)" },
  ".error-word": { textDecoration: "underline wavy var(--error)", textUnderlineOffset: "3px" },
  ".cm-tooltip": {
    background: "var(--surface)",
    border: "1px solid var(--line)",
    borderRadius: "6px",
    boxShadow: "var(--shadow)",
    overflow: "hidden",
  },
  ".cm-tooltip.cm-tooltip-autocomplete > ul": { font: "var(--code)", maxHeight: "16em" },
  ".cm-tooltip.cm-tooltip-autocomplete > ul > li": { display: "flex", gap: "24px", padding: "3px 10px" },
  ".cm-tooltip-autocomplete ul li[aria-selected]": { background: "var(--accent-wash)", color: "inherit" },
  ".cm-tooltip.cm-tooltip-autocomplete": { maxWidth: "calc(100vw - 16px)" },
  ".cm-completionDetail, .cm-completionLabel": { overflow: "hidden", textOverflow: "ellipsis" },
  ".cm-tooltip-autocomplete ul:not(:has([aria-selected])) li:first-child::after": {
    content: '"Tab"',
    padding: "0 6px",
    borderRadius: "4px",
    background: "var(--accent-wash)",
  },
  ".cm-completionLabel": { flex: "none", maxWidth: "100%" },
  ".cm-completionDetail": { marginLeft: "auto", fontStyle: "normal", color: "var(--muted)" },
});

export const theme = [looks, syntaxHighlighting(highlights)];
