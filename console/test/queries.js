// Tests of writing and running queries, on LUBM(1) and some odd triples.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { env } from "node:process";
import { URL, fileURLToPath } from "node:url";

import { ENDLESS, ODD, claim, eventually } from "./browser.js";

const UB = "http://swat.cse.lehigh.edu/onto/univ-bench.owl#";
const CELLS = ".grid td:not(:first-child)";

claim("every first query has an answer", async ({ page, see, texts, screenshot }) => {
  await see("#examples", "First queries");
  const titles = await texts("#examples button");
  assert.equal(titles.length, 4);
  for (const [at, title] of titles.entries()) {
    await page.locator("#examples button", { hasText: title }).click();
    await see("#status", /^[1-9][\d,]* rows in/);
    await screenshot(`first-query-${at + 1}`);
  }
});

claim("completion offers the data's terms, and declares their prefix", async (user) => {
  const { page, editor, see, texts, write, screenshot } = user;
  const complete = async (typed, offered) => {
    await editor.pressSequentially(typed);
    await see(".cm-tooltip li:first-child", offered);
    await screenshot("completion");
    await page
      .locator(".cm-tooltip:not(.cm-tooltip-autocomplete-disabled) li:first-child", { hasText: offered })
      .click();
  };
  await write("SELECT * { ?student a ");
  await complete("GraduateSt", "ub:GraduateStudent");
  await complete(" . ?stu", "?student");
  await complete(" ub:adv", "ub:advisor");
  await editor.pressSequentially(" [] } LIMIT 7");
  const query = "SELECT * { ?student a ub:GraduateStudent . ?student ub:advisor [] } LIMIT 7";
  assert.deepEqual(await texts(".cm-line"), [`PREFIX ub: <${UB}>`, query]);
  const colour = (text) =>
    editor.getByText(text, { exact: true }).evaluate((word) => globalThis.getComputedStyle(word).color);
  assert.notEqual(await colour("SELECT"), await colour("ub:advisor"));
  await editor.press("Control+Enter");
  await see("#status", /^7 rows/);
});

claim("an error points at its line until the next edit", async ({ editor, run, texts, screenshot }) => {
  await run("SELECT * {\n  ?s ?p ?o .\n  ?a ?b ?c ?surplus\n}", "Failed");
  assert.match((await texts("#error"))[0], /line 3, column 12/);
  assert.deepEqual(await texts(".error-line .error-word"), ["?surplus"]);
  await screenshot("error");
  await editor.press("Delete");
  assert.deepEqual(await texts(".error-line"), []);
  assert.match((await texts("#error.stale"))[0], /line 3/);
});

claim("the plain editor runs queries and points at errors too", async ({ page, editor, see, write }) => {
  const path = fileURLToPath(new URL("../assets/editor.js", import.meta.url));
  await page.route("**/editor.js", (route) => route.fulfill({ path }));
  await page.reload();
  await write("ASK {\n?s ?p\n}");
  await editor.press("Control+Enter");
  await see("#error", "line 3");
  assert.equal(
    await editor.evaluate((area) => area.value.slice(area.selectionStart, area.selectionEnd)),
    "}",
  );
  await editor.fill("ASK { ?s ");
  await editor.pressSequentially("rdfs:label");
  assert.equal(
    await editor.inputValue(),
    "PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>\nASK { ?s rdfs:label",
  );
});

claim("cancel stops the query on the server", async ({ page, button, run, see }) => {
  const metrics = async () => (await page.request.get(`${env.ADHASH_URL}/metrics`)).text();
  await run(`${ODD}SELECT * { ${ENDLESS} }`, "Running");
  await see("#results", "Waiting for rows");
  await eventually("it runs", async () => (await metrics()).includes('running{queue="read"} 1\n'));
  // The pages of other tests may have been closed in the middle of a request.
  const cancelled = async () => Number(/^adhash_queries_cancelled_total (\d+)$/m.exec(await metrics())[1]);
  const before = await cancelled();
  await button("Cancel").click();
  await see("#status", "Cancelled");
  await eventually("it stops", async () => (await metrics()).includes('running{queue="read"} 0\n'));
  await eventually("it is counted", async () => (await cancelled()) === before + 1);
  await run("ASK { ?s ?p ?o }", "Answered");
  await see("#results strong", "true");
});

claim("markup in a literal is shown as text", async ({ page, run, texts }) => {
  await run(`${ODD}SELECT ?text { ?s :says ?text } ORDER BY DESC(?s)`, /^2 rows/);
  const script = "<script>document.title = 'broken'</script><img src=x>";
  assert.deepEqual(await texts(CELLS), [script, 'tab\t"quote" \\n é😀@en-gb']);
  assert.equal(await page.locator("#results :is(script, img)").count(), 0);
  assert.equal(await page.title(), "AdHash console");
});

claim("only an http(s) IRI is a link, and any shows its triples", async (user) => {
  const { page, button, run, see, texts, screenshot } = user;
  await run(`${ODD}SELECT ?o { :script :seeAlso ?o } ORDER BY ?o`, /^3 rows/);
  const links = await page.locator("#results [href]").evaluateAll((all) => all.map((link) => link.href));
  assert.deepEqual(links, ["https://example.org/page"]);
  await button("javascript:alert(1)").click();
  await see("#status", /^1 row /);
  assert.deepEqual(await texts(CELLS), [":script", ":seeAlso", "javascript:alert(1)"]);
  await page.getByRole("link", { name: ":script" }).click();
  await see("#status", /^4 rows/);
  await screenshot("triples");
  await button("‹ Back").click();
  await button("‹ Back").click();
  assert.deepEqual(await texts(".grid th"), ["", "o"]);
});

claim("a million rows are paged", async ({ page, button, run, texts, screenshot }) => {
  const pairs = "?a :value ?x . ?b :value ?y";
  await run(`${ODD}SELECT ?x ?y { ${pairs} } ORDER BY ?x ?y`, /^1,000,000 rows in/);
  assert.equal(await page.locator(".grid tbody tr").count(), 100);
  await page.getByLabel("Page", { exact: true }).fill("7655");
  await page.keyboard.press("Enter");
  await button("Next page").click();
  const expected = Array.from({ length: 100 }, (_, at) => ["765", String(500 + at)]);
  assert.deepEqual(await texts(CELLS), expected.flat());
  assert.deepEqual(await texts(".range"), ["765,501–765,600 of 1,000,000"]);
  await screenshot("million");
});

claim("rows and graphs can be downloaded", async ({ page, button, run, texts }) => {
  const download = async (name) => {
    const [file] = await Promise.all([page.waitForEvent("download"), button(name).click()]);
    return [file.suggestedFilename(), await readFile(await file.path(), "utf8")];
  };
  await run(`${ODD}SELECT ?x { ?s :value ?x } ORDER BY ?x LIMIT 2`, /^2 rows/);
  assert.deepEqual(await download("CSV"), ["results.csv", "x\r\n0\r\n1\r\n"]);
  await run(`${ODD}CONSTRUCT { :a :b "c d ." } {}`, /^1 triple /);
  assert.deepEqual(await texts(CELLS), [":a", ":b", "c d ."]);
  const triple = '<http://example.org/odd/a> <http://example.org/odd/b> "c d ." .\n';
  assert.deepEqual(await download("N-Triples"), ["results.nt", triple]);
});
