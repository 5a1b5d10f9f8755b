// Tests of updates, uploads and downloads.

import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { env } from "node:process";
import { gzipSync } from "node:zlib";

import { ODD, claimOn } from "./browser.js";
import { EX, ask, dropUpdateReplies, file, proxied, serving, writable } from "./servers.js";

/** An update that adds a triple each time it is applied. */
const ADD_ONE = `${EX}INSERT DATA { [] :counts 1 }`;
const applied = async ({ url }) => (await ask(url, `${EX}SELECT * { ?s :counts 1 }`)).length;

async function drop(page, name, content) {
  const dataTransfer = await page.evaluateHandle(
    ([name, bytes]) => {
      const transfer = new globalThis.DataTransfer();
      transfer.items.add(new globalThis.File([new Uint8Array(bytes)], name));
      return transfer;
    },
    [name, [...(typeof content === "string" ? new globalThis.TextEncoder().encode(content) : content)]],
  );
  await page.locator(".cm-content").dispatchEvent("drop", { dataTransfer });
}

claimOn(
  writable(),
  "a double click applies an update once, and its changes are counted",
  async (user, server) => {
    const { page, button, run, see, write } = user;
    await write(ADD_ONE);
    await button("Run").hover();
    // The update ends between the two clicks, as a quick one does.
    for (const clickCount of [1, 2]) {
      await page.mouse.down({ clickCount });
      await page.mouse.up({ clickCount });
      await see("#results strong", "1 inserted, 0 deleted");
      await see("#run:enabled", "Run");
    }
    await run(`${EX}DELETE WHERE { ?s :missing ?o }`, "Updated");
    await see("#results strong", "0 inserted, 0 deleted");
    assert.equal(await applied(server), 1);
  },
);

claimOn(writable(), "so does a double press of Ctrl+Enter", async ({ page, editor, see, write }, server) => {
  await write(ADD_ONE);
  const time = Date.now();
  for (const [after, times] of [
    [0, 1],
    [150, 1],
    [5000, 2],
  ]) {
    await page.clock.setFixedTime(time + after);
    await editor.press("Control+Enter");
    await see("#run:enabled", "Run");
    assert.equal(await applied(server), times);
  }
});

claimOn(
  proxied(writable()),
  "an update is not sent again, or cut off, while it is under way",
  async (user, proxy) => {
    const { editor, see, run } = user;
    let release;
    const held = new Promise((resolve) => (release = resolve));
    proxy.onReply = (request) => request.includes("sparql-update") && held;
    await run(ADD_ONE, "Running");
    await editor.press("Control+Enter");
    release();
    await see("#results strong", "1 inserted");
    assert.equal(await applied(proxy), 1);
  },
);

claimOn(
  proxied(writable()),
  "an update whose replies are all lost has an unknown outcome",
  async (user, proxy) => {
    dropUpdateReplies(proxy, Infinity);
    await user.run(ADD_ONE, "Outcome unknown");
    await user.see("#error", "no reply came");
    await user.screenshot("outcome-unknown");
    assert.equal(await applied(proxy), 1);
  },
);

claimOn(
  writable("-d", "odd.ttl"),
  "the console's own look-ups make no bars and no heat",
  async (user, { url }) => {
    const { page, run, see, tab, texts } = user;
    await run(
      `${EX}INSERT DATA { :a a :Novelty ; :name "A" ; :knows :b . :b :knows :c , :d, :e }`,
      "Updated",
    );
    await see("#examples", "Classes by size");
    await run(ADD_ONE, "Updated");
    await see("#holdings", "1,012 triples");
    await tab("Cluster");
    assert.deepEqual([await texts(".column"), await texts(".heat")], [[], []]);
    await ask(url, "ASK {}");
    assert.match(await page.locator(".column").first().getAttribute("title"), /of 1 query$/);
  },
);

claimOn(proxied(serving("-d", "odd.ttl")), "a download goes on, whatever is clicked", async (user, proxy) => {
  const { page, button, run, see, screenshot } = user;
  let release;
  const held = new Promise((resolve) => (release = resolve));
  proxy.onReply = (request) => request.includes("format=tsv") && held;
  await run(`${ODD}SELECT ?s { ?s :value 7 }`, /^1 row /);
  await button("TSV").click();
  await page.locator(".grid .iri").click();
  await see(".trail", "Triples with");
  await run("ASK {}", "Answered");
  await screenshot("download");
  const [saved] = await Promise.all([page.waitForEvent("download"), release()]);
  assert.equal(await readFile(await saved.path(), "utf8"), "?s\n<http://example.org/odd/n7>\n");
  await see(".transfer.done", "Downloaded");
});

claimOn(
  serving(),
  "an empty store says how to load data, and a read-only one takes no file",
  async (user) => {
    await user.see("#welcome", "adhash serve -d");
    await user.see("#welcome p", "read-only");
    await drop(user.page, "a.ttl", `${EX}:a :b :c .`);
    await user.see(".transfer.failed", "read-only");
  },
);

const withoutToken = async (atEnd) => ({ ...(await writable()(atEnd)), token: undefined });
claimOn(withoutToken, "a dropped file is loaded, once the token is given", async (user, { url }) => {
  const { page, button, see, screenshot, written } = user;
  await see("#welcome p", "Drop a file");
  await see(".cm-line", "INSERT DATA");
  await screenshot("empty");
  await drop(page, "pets.ttl.gz", gzipSync(`${EX}:tom a :Cat . :rex a :Dog .`));
  await page.getByLabel("Update token").fill(env.UPDATE_TOKEN);
  await button("Save").click();
  await see(".transfer.done", "2 inserted");
  await see("#examples", "Classes by size");
  assert.equal(await page.locator("#welcome").isVisible(), false);
  const [chooser] = await Promise.all([page.waitForEvent("filechooser"), button("Load").click()]);
  await chooser.setFiles(file("homes.trig", `${EX}:house { :tom :in :kitchen }`));
  await see(".transfer.done", /homes.trig.*1 inserted/);
  await drop(page, "bad.nt", "<urn:a> <urn:b> <urn:c> .\nnonsense\n");
  await see(".transfer.failed", /bad.nt, line 2/);
  await screenshot("uploads");
  const graphs = await ask(url, "SELECT ?g { { ?s ?p ?o } UNION { GRAPH ?g { ?s ?p ?o } } } ORDER BY ?g");
  assert.deepEqual(graphs, ["", "", "<http://example.org/house>"]);
  assert.doesNotMatch(await written(), /:tom|nonsense/);
});
