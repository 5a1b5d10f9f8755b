// Tests of the plan and cluster views, on LUBM(1) with three workers.

import assert from "node:assert/strict";

import { claim } from "./browser.js";

const QUERY = `PREFIX ub: <http://swat.cse.lehigh.edu/onto/univ-bench.owl#>

# Students who take a course of their own advisor
SELECT ?student ?professor ?course WHERE {
  ?student ub:advisor ?professor ;
           ub:takesCourse ?course .
  ?professor a ub:FullProfessor ;
             ub:teacherOf ?course .
}`;

claim("a pattern turns hot, its traffic ends, and its plan becomes local", async (user) => {
  const { page, button, run, see, texts, screenshot, explain } = user;
  await run(QUERY, /rows in .* distributed/);
  const [rows] = (await texts("#status"))[0].split(" ");
  await explain();
  await see("#plan h2", "Distributed mode");
  await see(".step.remote .chip", "Remote join");
  await see(".step.remote .figure.estimated", /\d/);
  assert.equal((await texts(".figure.actual span:last-child")).at(-1), rows);
  await screenshot("plan");

  await page.getByRole("tab", { name: "Cluster" }).click();
  await see(".heat tr", /ub:teacherOf.*heating/);
  assert.equal((await texts(".workers .gauge")).filter((text) => text.startsWith("0 of ")).length, 3);
  await button("Run 20 times").click();
  await see("#status", "Ran 20 times");
  await see(".heat tr", /hot[1-9][\d,]* copies/);
  assert.doesNotMatch((await texts(".heat"))[0], /heating/);
  assert.equal((await texts(".workers .gauge")).filter((text) => /^[1-9][\d,]* of /.test(text)).length, 3);
  const bars = page.getByRole("figure", { name: "Join traffic" }).locator(".column");
  assert.match(await bars.first().getAttribute("title"), /: [\d.]+ KiB/);
  assert.match(await bars.last().getAttribute("title"), /: 0 B/);
  await screenshot("cluster");

  await explain();
  await see("#plan h2", "Parallel mode");
  await see(".pattern", "with copies");
  assert.deepEqual(await texts(".step.remote"), []);
  assert.equal((await texts(".figure.actual span:last-child")).at(-1), rows);
});

claim("the first query that promises to turn hot does", async ({ button, see }) => {
  await button("A join between workers").click();
  await see("#status", "distributed mode");
  await button("Run 20 times").click();
  await see("#status", "Ran 20 times");
  await button("Run").click();
  await see("#status", "parallel mode");
});
