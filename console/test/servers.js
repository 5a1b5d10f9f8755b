// Servers and proxies that a test starts for itself, all on loopback. The scripts run in a temporary folder.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import process, { env } from "node:process";
import { createInterface } from "node:readline";
import { URL } from "node:url";

export const EX = "PREFIX : <http://example.org/>\n";

/** Writes a file, and returns its name. */
export function file(name, text) {
  writeFileSync(name, text);
  return name;
}

/** Sends a query as another client would, and resolves to the answer's rows as text. */
export async function ask(url, query, signal) {
  const headers = { "Content-Type": "application/sparql-query" };
  const response = await globalThis.fetch(`${url}/sparql?format=tsv`, {
    method: "POST",
    headers,
    body: query,
    signal,
  });
  const text = await response.text();
  assert.ok(response.ok, text);
  return text.split("\n").slice(1, -1);
}

/** A starter of `adhash serve ARGS` on two workers, for `claimOn`. */
export const serving =
  (...args) =>
  async (atEnd) => {
    const workers = args.includes("--workers") ? [] : ["--workers", "2"];
    const child = spawn(env.ADHASH_BINARY, ["serve", "--listen", "127.0.0.1:0", ...workers, ...args]);
    const stop = () => child.kill("SIGKILL");
    process.once("exit", stop);
    atEnd(() => {
      process.off("exit", stop);
      stop();
    });
    const url = await new Promise((resolve, reject) => {
      let log = "";
      createInterface(child.stderr).on("line", (line) => {
        log += `${line}\n`;
        if (line.includes("listening on ")) resolve(/listening on (\S+)/.exec(line)[1]);
      });
      child.on("close", () => reject(new Error(`the server ended:\n${log}`)));
    });
    return { url, signal: (name) => child.kill(name) };
  };

/** Like `serving`, for a server that takes updates, and a page that has its token. */
export const writable =
  (...args) =>
  async (atEnd) => {
    const start = serving("--update-token-file", file("token", env.UPDATE_TOKEN), ...args);
    return { ...(await start(atEnd)), token: env.UPDATE_TOKEN };
  };

/**
 * Puts a TCP proxy before the server of `start`. `onReply` is given the latest request of a connection before each
 * piece of its reply is passed on. It may resolve late to delay the reply, or to "drop" to close the connection.
 */
export const proxied = (start) => async (atEnd) => {
  const server = await start(atEnd);
  const sockets = new Set();
  const proxy = { ...server, target: server.url, onReply: () => {}, atEnd };
  const listener = createServer((client) => {
    const upstream = connect(new URL(proxy.target).port, "127.0.0.1");
    let request = "";
    client.on("data", (bytes) => {
      request = (/^(GET|POST|DELETE) /.test(bytes) ? "" : request) + bytes;
      upstream.write(bytes);
    });
    const relay = async () => {
      for await (const bytes of upstream) {
        if ((await proxy.onReply(request)) === "drop") return;
        client.write(bytes);
      }
    };
    sockets.add(client.on("error", () => {}).on("close", () => upstream.destroy()));
    relay().then(
      () => client.end(),
      () => client.destroy(),
    );
  });
  await once(listener.listen(0, "127.0.0.1"), "listening");
  atEnd(() => {
    listener.close();
    sockets.forEach((socket) => socket.destroy());
  });
  return Object.assign(proxy, { url: `http://127.0.0.1:${listener.address().port}` });
};

/** Has the proxy drop the replies to the next `times` updates. Returns a function that counts the updates it saw. */
export function dropUpdateReplies(proxy, times) {
  let seen = 0;
  proxy.onReply = (request) => request.includes("application/sparql-update") && ++seen <= times && "drop";
  return () => seen;
}
