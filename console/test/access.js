// Tests of tokens and aborted answers, on a server with both tokens and a short timeout.

import assert from "node:assert/strict";
import { env } from "node:process";

import { ENDLESS, ODD, claim } from "./browser.js";

async function enter({ page, button, see }, access, token) {
  await see("dialog[open]", `wants its ${access} token`);
  await page.getByLabel(`${access} token`).fill(token);
  await button("Save").click();
}

claim("each token is asked for when it is needed", async (user) => {
  const { run, see, texts, screenshot } = user;
  await enter(user, "read", "a-wrong-token");
  await see("dialog[open]", "refused this one");
  await screenshot("tokens");
  await enter(user, "read", env.READ_TOKEN);
  await see("#holdings", "1,005 triples on 2 workers");
  await run(`# SELECT\n${ODD}INSERT DATA { :new :says "hello" }`, "Failed");
  await enter(user, "update", env.UPDATE_TOKEN);
  await see("#status", "Updated");
  await see("#holdings", "1,006 triples");
  await run(`${ODD}SELECT ?insert { :new :says ?insert }`, /^1 row /);
  assert.deepEqual(await texts(".grid .literal"), ["hello"]);
});

claim("an answer that is cut off is shown as a failure", async (user) => {
  await enter(user, "read", env.READ_TOKEN);
  const some = "?a :value ?x . ?b :value ?y FILTER(?y < 50)";
  await user.run(`${ODD}SELECT ?a ?b { { ${some} } UNION { ${ENDLESS} } }`, "Failed");
  await user.see("#error", "cut off");
  assert.deepEqual(await user.texts(".grid td"), []);
});
