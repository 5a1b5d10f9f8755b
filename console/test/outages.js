// Tests of a server that stops answering, restarts, or is locked at first.

import assert from "node:assert/strict";
import { env } from "node:process";

import { claimOn } from "./browser.js";
import { EX, file, proxied, serving, writable } from "./servers.js";

const CATS = file("cats.ttl", `${EX}:tom a :Cat .`);
const DOGS = file("dogs.ttl", `${EX}:rex a :Dog .`);

async function completes({ editor, see, write }, typed, offered) {
  await write(`${EX}ASK { ?s a `);
  await editor.pressSequentially(typed);
  await see(".cm-tooltip li", offered);
}

claimOn(serving("-d", CATS), "a stopped server is reported, and Cancel works", async (user, server) => {
  const { button, see, write, screenshot } = user;
  await write("ASK {}");
  server.signal("SIGSTOP");
  for (const name of ["Run", "Explain", "Run 20 times"]) {
    await button(name).click();
    await see("#status", "Running");
    await button("Cancel").click();
    await see("#status", "Cancelled");
  }
  await see("#holdings", "The server does not answer");
  await see("#cluster .stale", "last reply");
  await screenshot("stopped");
  server.signal("SIGCONT");
  await see("#holdings", "1 triple on 2 workers");
});

claimOn(
  proxied(serving("-d", CATS)),
  "after a restart with other data, the console knows that",
  async (user, proxy) => {
    const { page, run, see } = user;
    await see("#examples", "Cat");
    proxy.signal("SIGKILL");
    await run("ASK {}", "Failed");
    await see("#error", "cannot be reached");
    await see("#holdings", "does not answer");
    proxy.target = (await serving("-d", DOGS)(proxy.atEnd)).url;
    await see("#examples", "Dog");
    assert.equal(await page.locator("#error").isVisible(), false);
    await completes(user, ":D", ":Dog");
  },
);

const locked = async (atEnd) => {
  const start = writable("-d", CATS, "--read-token-file", file("read-token", env.READ_TOKEN));
  return { ...(await start(atEnd)), token: undefined };
};
claimOn(locked, "a token that is given late brings completion and first queries", async (user) => {
  const { page, editor, button, see, texts } = user;
  await button("Close").click();
  await see("#holdings", "wants its read token");
  await editor.fill("ASK {}");
  await button("Run").click();
  await see("dialog[open]", "wants its read token.");
  assert.deepEqual(await texts("#error"), ["The server wants its read token."]);
  await page.getByLabel("Update token").fill("wrong");
  await button("Save").click();
  await see("dialog[open]", "refused the update token");
  // The update token grants reading, even beside a wrong read token.
  await page.getByLabel("Read token").fill("wrong");
  await page.getByLabel("Update token").fill(env.UPDATE_TOKEN);
  await button("Save").click();
  await see("#status", "Answered");
  await see("#examples", "Cat");
  await completes(user, ":C", ":Cat");
});
