// Tests on data that is all in named graphs.

import assert from "node:assert/strict";

import { claim } from "./browser.js";

claim("first queries and an IRI's triples reach into named graphs", async ({ page, button, see, texts }) => {
  const cells = () => texts(".grid td:not(:first-child)");
  await button("Classes by size").click();
  await see("#status", /^1 row /);
  assert.deepEqual(await cells(), ["zoo:Cat", "2"]);
  await page.getByRole("link", { name: "zoo:Cat" }).click();
  await see("#status", /^2 rows/);
  assert.deepEqual((await cells()).slice(0, 4), ["zoo:felix", "rdf:type", "zoo:Cat", "zoo:house"]);
  await button("Any triples").click();
  await see("#status", /^3 rows/);
});
