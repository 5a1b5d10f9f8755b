// The test harness. tests/engine/http/console.rs sets ADHASH_CHROMIUM, and either starts a server and sets
// ADHASH_URL, or leaves that to each test (servers.js).

import assert from "node:assert/strict";
import { env } from "node:process";
import { after, test } from "node:test";
import { setTimeout } from "node:timers/promises";

import { chromium } from "playwright-core";

/** A generous timeout in milliseconds, which only turns a hang into a failure. */
const TIMEOUT = 90_000;
const LAPTOP = { width: 1366, height: 768 };
export const PHONE = { width: 390, height: 800 };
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
/** A graph pattern that gives no row, and would run for hours. */
export const ENDLESS =
  "?a :value ?x . ?b :value ?y . ?c :value ?z . ?d :value ?w FILTER(?x + ?y + ?z + ?w < 0)";

export async function eventually(what, attempt) {
  for (const start = Date.now(); !(await attempt()); await setTimeout(20)) {
    assert.ok(Date.now() - start < TIMEOUT, `this never happened: ${what}`);
  }
}

/** Helpers that operate the page as a user would. */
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
  /** Saves screenshots at both widths in the folder that ADHASH_SCREENSHOTS names, if it is set. */
  async function screenshot(name) {
    if (!env.ADHASH_SCREENSHOTS) return;
    const size = page.viewportSize();
    for (const [suffix, viewport] of Object.entries({ "-phone": PHONE, "": LAPTOP })) {
      await page.setViewportSize(viewport);
      await page.screenshot({ path: `${env.ADHASH_SCREENSHOTS}/${name}${suffix}.png`, fullPage: true });
    }
    await page.setViewportSize(size);
  }
  const tab = (name) => page.getByRole("tab", { name }).click();
  const link = (name) => page.getByRole("link", { name, exact: true }).first();
  const cells = () => texts(".grid td:not(:first-child)");
  const written = async () => (await texts(".cm-line")).join("\n");
  async function explain() {
    await button("Explain").click();
    await see("#status", "Explained");
  }
  return { page, editor, button, see, texts, write, run, screenshot, tab, link, cells, written, explain };
}

/**
 * A test on a fresh page. It also fails on a script error, a CSP violation, or a request to another host.
 * `start` gives the server, and takes a function with which it registers what to do at the test's end.
 */
export function claimOn(start, name, body) {
  test(name, async (context) => {
    const server = await start((cleanUp) => context.after(cleanUp));
    const page = await browser.newPage({ viewport: LAPTOP, locale: "en-GB" });
    const faults = [];
    page.setDefaultTimeout(TIMEOUT);
    page.on("pageerror", (error) => faults.push(error.message));
    page.on(
      "console",
      (message) => /Content.Security|Trusted/i.test(message.text()) && faults.push(message.text()),
    );
    page.on("request", (request) => request.url().includes(server.url) || faults.push(request.url()));
    try {
      if (server.token) {
        await page.addInitScript(
          (token) => globalThis.sessionStorage.setItem("update-token", token),
          server.token,
        );
      }
      await page.goto(server.url);
      await body(user(page), server);
    } finally {
      await page.close();
      assert.deepEqual(faults, []);
    }
  });
}

/** A test on the server that the Rust test has started. */
export const claim = (name, body) => claimOn(() => ({ url: env.ADHASH_URL }), name, body);
