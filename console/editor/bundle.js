// Bundles the editor into the file named by the argument, with the licence of each package in it.

import { readFileSync, writeFileSync } from "node:fs";
import { argv } from "node:process";

import { buildSync } from "esbuild";

const [, , destination] = argv;
if (!destination) throw new Error("usage: node editor/bundle.js FILE");

const { outputFiles, metafile } = buildSync({
  entryPoints: ["editor/codemirror.js"],
  bundle: true,
  minify: true,
  format: "esm",
  metafile: true,
  write: false,
});
const packages = Object.keys(metafile.inputs).flatMap(
  (path) => /.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? [],
);
const notices = [...new Set(packages)].sort().map((folder) => {
  const licence = readFileSync(`${folder}/LICENSE`, "utf8").replaceAll("*/", "* /");
  return `/*! ${folder.replace(/.*node_modules\//, "")}\n\n${licence}*/\n`;
});
writeFileSync(destination, [...notices, ...outputFiles.map((file) => file.text)].join(""));
