// Writes the editor and the world map into the folder named by the argument, with the licence of each package in them.

import { readFileSync, writeFileSync } from "node:fs";
import { argv } from "node:process";

import { buildSync } from "esbuild";

import { countries } from "./world.js";

const [, , destination] = argv;
if (!destination) throw new Error("usage: node editor/bundle.js FOLDER");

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

/** @param {string} folder */
function notice(folder) {
  const licence = readFileSync(`${folder}/LICENSE`, "utf8").replaceAll("*/", "* /");
  return `/*! ${folder.replace(/.*node_modules\//, "")}\n\n${licence}*/\n`;
}

const notices = [...new Set(packages)].sort().map(notice);
writeFileSync(`${destination}/editor.js`, [...notices, ...outputFiles.map((file) => file.text)].join(""));
writeFileSync(
  `${destination}/world.js`,
  `${notice("node_modules/world-atlas")}export const COUNTRIES = "${countries()}";\n`,
);
