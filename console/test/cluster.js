// Tests of what the Cluster view says of patterns that have no copies, and of filters.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { env } from "node:process";

import { PHONE, claimOn, eventually } from "./browser.js";
import { EX, ask, file, serving } from "./servers.js";

const L7 = `PREFIX ub: <http://swat.cse.lehigh.edu/onto/univ-bench.owl#>
SELECT ?X ?Y ?Z WHERE {
  ?Y a ub:FullProfessor ; ub:teacherOf ?Z .
  ?X a ub:UndergraduateStudent ; ub:advisor ?Y ; ub:takesCourse ?Z .
  ?Z a ub:Course .
}`;

execFileSync(env.ADHASH_BINARY, ["generate", "lubm", "--universities", "1", "-o", "lubm.nt"], {
  stdio: "pipe",
});
const chains = Array.from(
  { length: 600 },
  (_, n) => `:a${n} :p :b${n} . :b${n} :q ${n} . :c${n} :r :d${n} . :d${n} :s ${n} .`,
);
const CHAINS = file("chains.ttl", `${EX}${chains.join("\n")} :a1 :rare 1 .`);

/** Sends `query` again and again, until the cluster view has `text`. */
async function repeatUntil({ texts }, { url }, query, text) {
  await eventually(text, async () => {
    await ask(url, query);
    return text.test((await texts("#cluster"))[0]);
  });
}

/** Asserts that each element is wide enough to read, lies inside the window, and is not cut off. */
async function assertLegible(page, selector) {
  const boxes = await page.locator(selector).evaluateAll((all) =>
    all.map((element) => {
      const { width, right } = element.getBoundingClientRect();
      return { text: element.textContent, width, right, hidden: element.scrollWidth - element.clientWidth };
    }),
  );
  assert.ok(boxes.length > 0, selector);
  assert.deepEqual(
    boxes.filter(({ width, right, hidden }) => width < 200 || right > PHONE.width || hidden > 0),
    [],
  );
}

const tight = serving("-d", "lubm.nt", "--workers", "3", "--replica-budget", "1%");
claimOn(tight, "a pattern that does not fit is declined, as a phone shows too", async (user, server) => {
  const { page, see, texts, write, tab, explain, screenshot } = user;
  await write(L7);
  await tab("Cluster");
  await repeatUntil(user, server, L7, /declined/);
  await see(".outcome", /declined .*needs a budget of at least/);
  assert.doesNotMatch((await texts(".heat"))[0], /heating/);
  await screenshot("declined");
  await page.setViewportSize(PHONE);
  await assertLegible(page, ".edge, .outcome");
  await assertLegible(page, "#cluster");
  await explain();
  await assertLegible(page, ".title, .pattern, .figures");
  await screenshot("plan-l7");
});

claimOn(
  serving("-d", CHAINS, "--hot-threshold", "2"),
  "an eviction is shown with its reason",
  async (user, server) => {
    const count = (first, second) => `${EX}SELECT (SUM(?n) AS ?sum) { ?x ${first} ?y . ?y ${second} ?n }`;
    await user.tab("Cluster");
    await repeatUntil(user, server, count(":p", ":q"), /\d copies/);
    await repeatUntil(user, server, count(":r", ":s"), /evicted/);
    await user.see(".outcome", /evicted .* needed its room/);
    await user.screenshot("evicted");
  },
);

const filtering = serving("-d", CHAINS, "--adapt", "filters", "--hot-threshold", "2", "--adapt-epoch", "3");
claimOn(filtering, "filters are listed, and named in plans", async (user, server) => {
  const { see, texts, write, tab, explain, screenshot } = user;
  const query = `${EX}SELECT * { ?x :p ?y ; :rare ?z }`;
  await write(query);
  await tab("Cluster");
  await repeatUntil(user, server, query, /Rows that pass/);
  await see(".filters tr", /:p whose subject is a subject of \w+:rare1 of 600/);
  assert.doesNotMatch((await texts("#cluster"))[0], /Adaptivity is off/);
  await screenshot("filters");
  await explain();
  await see(".pattern .filter", ":p whose subject is a subject of :rare: passes 1 of 600 rows");
});
