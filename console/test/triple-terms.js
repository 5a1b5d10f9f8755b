// Tests of the terms of RDF 1.2, which need a build with that feature.

import assert from "node:assert/strict";

import { claimOn } from "./browser.js";
import { EX, file, serving } from "./servers.js";

const CLAIMS = file("claims.ttl", `${EX}:a :says <<( :b :says <<( :c :name "x )>> y"@ar--rtl )>> )>> .`);
claimOn(serving("-d", CLAIMS), "triple terms and directions are shown", async (user) => {
  const { page, run, see, link, cells, screenshot } = user;
  const shown = "<<( :b :says <<( :c :name x )>> y@ar--rtl )>> )>>";
  await run(`${EX}CONSTRUCT WHERE { ?s ?p ?o }`, /^1 triple /);
  assert.deepEqual(await cells(), [":a", ":says", shown]);
  await run(`${EX}SELECT ?o { ?s ?p ?o }`, /^1 row /);
  assert.deepEqual(await cells(), [shown]);
  assert.equal(await page.locator(".literal").getAttribute("dir"), "rtl");
  await screenshot("triple-term");
  await link(":c").click();
  await see(".trail", "Triples with :c");
});
