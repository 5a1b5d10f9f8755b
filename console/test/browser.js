// What the tests share. tests/engine/http/console.rs starts the server, and names it and the browser in the environment.

import assert from "node:assert/strict";
import { env } from "node:process";
import { after, test } from "node:test";
import { setTimeout } from "node:timers/promises";

import { chromium } from "playwright-core";

/** Far more than anything needs: it only turns a hang into a failure. */
const PATIENCE = 90_000;
const OFFLINE = [
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];

const browser = await chromium.launch({ executablePath: env.ADHASH_CHROMIUM, args: OFFLINE });
after(() => browser.close());

export const ODD = "PREFIX : <http://example.org/odd/>\n";
/** It gives no row, and would take hours. */
export const ENDLESS =
  "?a :value ?x . ?b :value ?y . ?c :value ?z . ?d :value ?w FILTER(?x + ?y + ?z + ?w < 0)";

export async function eventually(what, attempt) {
  for (const start = Date.now(); !(await attempt()); await setTimeout(20)) {
    assert.ok(Date.now() - start < PATIENCE, `this never happened: ${what}`);
  }
}

/** The ways in which a user works the page. */
function user(page) {
  const editor = page.getByRole("textbox", { name: "SPARQL" });
  const button = (name) => page.getByRole("button", { name, exact: true });
  const see = (selector, hasText) => page.locator(selector, { hasText }).first().waitFor();
  const texts = (selector) => page.locator(selector).allTextContents();
  async function write(text) {
    await page.locator("#examples").waitFor();
    await editor.press("ControlOrMeta+a");
    await editor.press("Delete");
    await page.keyboard.insertText(text);
  }
  async function run(text, status) {
    await write(text);
    await button("Run").click();
    await see("#status", status);
  }
  /** With ADHASH_SCREENSHOTS, the folder of that name gets a picture. */
  async function screenshot(name) {
    if (env.ADHASH_SCREENSHOTS) await page.screenshot({ path: `${env.ADHASH_SCREENSHOTS}/${name}.png` });
  }
  return { page, editor, button, see, texts, write, run, screenshot };
}

/** A test on a fresh page. It also fails on a script's error, a breach of the policy, or a request to another host. */
export function claim(name, body) {
  test(name, async () => {
    const page = await browser.newPage({ viewport: { width: 1366, height: 768 } });
    const faults = [];
    page.setDefaultTimeout(PATIENCE);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on(
      "console",
      (message) => /Content.Security|Trusted/i.test(message.text()) && faults.push(message.text()),
    );
    page.on("request", (request) => request.url().includes(env.ADHASH_URL) || faults.push(request.url()));
    try {
      await page.goto(env.ADHASH_URL);
      await body(user(page));
      assert.deepEqual(faults, []);
    } finally {
      await page.close();
    }
  });
}
