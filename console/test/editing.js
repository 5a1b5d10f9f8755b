// Tests of completion, prefixes, tabs, the URL and the history, on data in Wikidata's style.

import assert from "node:assert/strict";
import { URLSearchParams } from "node:url";

import { claimOn, eventually } from "./browser.js";
import { ask, file, serving, writable } from "./servers.js";

const WD = "PREFIX wd: <http://www.wikidata.org/entity/>\n";
const WDT = "PREFIX wdt: <http://www.wikidata.org/prop/direct/>\n";
const DATA = file(
  "people.ttl",
  `${WD}${WDT}PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
  wd:Q23 wdt:P31 wd:Q5 ; wdt:P27 wd:Q30 ; rdfs:label "George Washington"@en .
  wd:Q76 wdt:P31 wd:Q5 ; wdt:P27 wd:Q30 ; rdfs:label "Barack Obama"@de .
  wd:Q12548 wdt:P31 wd:Q3024240 .
  wd:Q30 rdfs:label "Vereinigte Staaten"@de, "United States"@en .
  wd:Q5 rdfs:label "human"@en .
  wdt:P27 rdfs:label "country of citizenship"@en .`,
);
const claim = (name, body) => claimOn(serving("-d", DATA), name, body);
const OPTION = ".cm-tooltip:not(.cm-tooltip-autocomplete-disabled) li";

claim("Enter starts a line, whatever is offered", async ({ editor, see, write, written }) => {
  await write("SELECT * { ?s wdt:P27 ");
  await editor.pressSequentially("wd:Q");
  await see(OPTION, "wd:Q3024240");
  await editor.pressSequentially("30");
  await editor.press("Enter");
  await editor.pressSequentially('BIND("x"@en');
  await editor.press("Enter");
  await editor.pressSequentially("as");
  await see(OPTION, "ASK");
  await editor.press("Enter");
  await editor.pressSequentially("?x) }");
  const lines = (await written()).split("\n").map((line) => line.trim());
  const query = ["SELECT * { ?s wdt:P27 wd:Q30", 'BIND("x"@en', "as", "?x) }"];
  assert.deepEqual(lines, [WD.trim(), WDT.trim(), ...query]);
  await editor.press("Control+Enter");
  await see("#status", /^2 rows/);
});

claim("an id is not offered a class with more digits", async ({ page, editor, see, write, written }) => {
  await write(`${WD}${WDT}ASK { ?s wdt:P27 `);
  await editor.pressSequentially("wd:Q");
  await see(OPTION, "wd:Q3024240");
  await editor.pressSequentially("30");
  await page.locator(".cm-tooltip li").first().waitFor({ state: "detached" });
  await editor.press("ArrowDown");
  await editor.press("Enter");
  assert.match(await written(), /wd:Q30\n\s*$/);
});

const POINT = file("point.ttl", "<urn:a> <http://www.w3.org/2003/01/geo/wgs84_pos#lat> 5 .");
claimOn(serving("-d", POINT), "a prefix that may be the wrong one gets a warning", async (user) => {
  const { run, see, texts, written } = user;
  await run("SELECT * { ?s geo:lat ?lat }", /^0 rows/);
  await see("#results .warning", /geo:lat is no predicate .*wgs84_pos#lat/);
  await run(`PREFIX geo: <http://www.w3.org/2003/01/geo/wgs84_pos#>\n${await written()}`, /^0 rows/);
  await see("#results .warning", "declared twice");
  await run("SELECT * { ?s wgs:lat ?lat }", /^1 row /);
  assert.deepEqual(await texts("#results .warning"), []);
});

claim("completion inside a word replaces all of it", async ({ editor, see, write, written }) => {
  await write(`${WDT}ASK { ?s wdt:P99 ?o }`);
  for (let step = 0; step < "99 ?o }".length; step++) await editor.press("ArrowLeft");
  await editor.pressSequentially("2");
  await see(OPTION, "wdt:P27");
  await editor.press("ArrowDown");
  await editor.press("Enter");
  assert.equal(await written(), `${WDT}ASK { ?s wdt:P27 ?o }`);
});

claim("predicates and other IRIs are completed by their labels", async (user) => {
  const { editor, see, write, written, screenshot } = user;
  await write("SELECT * { ?s ");
  await editor.pressSequentially("citizen");
  await see(OPTION, /wdt:P27.*country of citizenship/);
  await editor.press("Tab");
  await editor.pressSequentially(" wd:united_st");
  await see(OPTION, /wd:Q30.*United States/);
  await screenshot("completion-by-label");
  await editor.press("Tab");
  assert.equal(await written(), `${WD}${WDT}SELECT * { ?s wdt:P27 wd:Q30`);
});

claim("a known prefix is declared once, and only where it is used", async ({ editor, write, written }) => {
  await write("");
  const text = 'PREFIX owl: <urn:mine> ASK { ?s owl:a "skos:b", nope:c, foaf:d, foaf:e } # dct:f';
  await editor.pressSequentially(text);
  assert.equal(await written(), `PREFIX foaf: <http://xmlns.com/foaf/0.1/>\n${text}`);
});

claim("labels stand beside IRIs, in the browser's language if there is one", async (user) => {
  const { run, see, texts, screenshot } = user;
  await run("SELECT * { ?who wdt:P27 ?where } ORDER BY ?who", /^2 rows/);
  await see(".label", "Obama");
  const labels = ["George Washington", "United States", "Barack Obama", "United States"];
  assert.deepEqual(await texts(".grid .label"), labels);
  await screenshot("labels");
});

claim("a first query leaves the user's text in its tab, and tabs survive a reload", async (user) => {
  const { page, button, run, see, texts, written, cells, screenshot } = user;
  await run("SELECT (7 AS ?mine) {}", /^1 row /);
  await button("Any triples").click();
  await see("#status", /^11 rows/);
  await button("Classes by size").click();
  await see("#status", /^2 rows/);
  assert.equal((await texts(".sheet")).length, 2);
  await screenshot("tabs");
  await page.locator(".sheet button").first().click();
  assert.deepEqual([await written(), await cells()], ["SELECT (7 AS ?mine) {}", ["7"]]);
  await page.reload();
  await see(".cm-line", "?mine");
  await page.getByRole("button", { name: /^Close SELECT \(7/ }).click();
  assert.match(await written(), /GROUP BY \?class/);
  assert.equal((await texts(".sheet")).length, 1);
});

claim("the browser's Back and Forward go through queries and opened IRIs", async (user) => {
  const { page, run, see, write, written, link, texts } = user;
  await run("SELECT (1 AS ?first) {}", /^1 row /);
  await run(`${WD}SELECT (wd:Q30 AS ?second) {}`, /^1 row /);
  await link("wd:Q30").click();
  await see("#status", /^4 rows/);
  await write("a draft");
  await page.goBack();
  await see(".grid th", "second");
  assert.equal(await written(), "a draft");
  await page.goBack();
  await see(".grid th", "first");
  assert.equal(await written(), "SELECT (1 AS ?first) {}");
  assert.match((await texts(".sheet"))[1], /^a draft/);
  await page.goForward();
  await page.goForward();
  await see(".trail", "Triples with wd:Q30");
  await page.reload();
  await see("#status", /^4 rows/);
});

claimOn(writable("-d", DATA), "a link carries its text, and runs nothing", async (user, { url }) => {
  const { page, button, see, write, written, texts } = user;
  const update = "DELETE WHERE { ?s ?p ?o } # é & 100% + more";
  await write(update);
  await button("Link").click();
  const address = await page.getByRole("textbox", { name: "Link" }).inputValue();
  assert.equal(address, `${url}/#${new URLSearchParams({ query: update })}`);
  await button("Close").click();
  await write("my text");
  await page.goto(`${url}/health`);
  await page.goto(address);
  await see("#examples", "First queries");
  assert.deepEqual([await written(), await texts("#status")], [update, [""]]);
  assert.match((await texts(".sheet"))[0], /^my text/);
  assert.deepEqual(await ask(url, "SELECT (COUNT(*) AS ?n) { ?s ?p ?o }"), ["11"]);
});

claim("the history outlasts the tab, and can be searched and cleared", async (user) => {
  const { page, button, run, texts, written, screenshot } = user;
  await run("SELECT (1 AS ?older) {}", /^1 row /);
  await run("ASK { ?newer ?p ?o }", "Answered");
  await page.evaluate(() => globalThis.sessionStorage.clear());
  await page.reload();
  await button("History").click();
  assert.deepEqual(await texts(".history code"), ["ASK { ?newer ?p ?o }", "SELECT (1 AS ?older) {}"]);
  await screenshot("history");
  await page.getByLabel("Search the history").fill("OLDER");
  await page.locator(".history button").click();
  await eventually("it is in the editor", async () => (await written()) === "SELECT (1 AS ?older) {}");
  await button("History").click();
  await button("Clear the history").click();
  assert.deepEqual(await texts(".history"), ["No queries."]);
});
