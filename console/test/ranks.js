// Tests under mpirun, on two workers. The last one ends the job.

import assert from "node:assert/strict";
import { env, kill } from "node:process";

import { ODD, claimOn } from "./browser.js";
import { ask, dropUpdateReplies, proxied } from "./servers.js";

const cluster = () => ({ url: env.ADHASH_URL, token: env.UPDATE_TOKEN });
const signalRank = (name) => kill(Number(env.RANK_2), name);

claimOn(proxied(cluster), "an update that the browser sends again is applied once", async (user, proxy) => {
  const sent = dropUpdateReplies(proxy, 1);
  await user.run(`${ODD}INSERT DATA { [] :counts 1 }`, "Updated");
  await user.see("#results strong", "1 inserted, 0 deleted");
  assert.equal(sent(), 2);
  assert.equal((await ask(proxy.url, `${ODD}SELECT * { ?s :counts 1 }`)).length, 1);
});

claimOn(cluster, "a rank that hangs is reported, and one that dies leaves a write in doubt", async (user) => {
  const { button, run, see } = user;
  const query = `${ODD}SELECT * { ?s :value ?n }`;
  await run(query, /^1,000 rows/);
  signalRank("SIGSTOP");
  try {
    await run(query, "Running");
    await see("#holdings", "does not answer");
    await button("Cancel").click();
    await see("#status", "Cancelled");
    signalRank("SIGCONT");
    await see("#holdings", "on 2 workers");
    await run(query, /^1,000 rows/);
    signalRank("SIGSTOP");
    await run(`${ODD}DELETE WHERE { ?s :value ?n }`, "Running");
  } finally {
    signalRank("SIGKILL");
  }
  await see("#status", "Outcome unknown");
  await see("#holdings", "does not answer");
});
