import js from "@eslint/js";

export default [
  js.configs.recommended,
  {
    rules: {
      eqeqeq: "error",
      "no-eval": "error",
      "no-var": "error",
      "prefer-const": "error",
      "no-restricted-properties": [
        "error",
        ...["innerHTML", "outerHTML", "insertAdjacentHTML"].map((property) => ({
          property,
          message: "Data must stay text: build elements with dom.js.",
        })),
      ],
    },
  },
  // tsc knows the globals of the browser and of Node.js, and reports any other name.
  { files: ["**/assets/**", "**/editor/**"], rules: { "no-undef": "off" } },
  {
    files: ["tests/clients/**"],
    languageOptions: {
      sourceType: "commonjs",
      globals: { console: "readonly", fetch: "readonly", Headers: "readonly", process: "readonly" },
    },
  },
];
