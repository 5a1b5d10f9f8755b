// Comunica against a server that holds the academic example. Arguments: its URL and its token.

const assert = require("node:assert/strict");
const { QueryEngine } = require("@comunica/query-sparql");

const [url, token] = process.argv.slice(2);
const endpoint = `${url}/sparql`;
const PREFIX = "PREFIX : <http://example.org/>";

function fetchWithToken(resource, options = {}) {
  const headers = new Headers(options.headers);
  headers.set("Authorization", `Bearer ${token}`);
  return fetch(resource, { ...options, headers });
}

async function main() {
  // Given the bare URL, Comunica learns from the service description that this is an endpoint.
  for (const source of [endpoint, { type: "sparql", value: endpoint }]) {
    const engine = new QueryEngine();
    const context = () => ({ sources: [source] });
    const query = `${PREFIX} SELECT ?s { ?s :advisor ?p . ?p :gradFrom :MIT }`;
    const rows = await (await engine.queryBindings(query, context())).toArray();
    assert.deepEqual(
      rows.map((row) => row.get("s").value),
      ["http://example.org/Lisa"],
    );
    assert.equal(await engine.queryBoolean(`${PREFIX} ASK { :Lisa :advisor :Bill }`, context()), true);
    const quads = await engine.queryQuads(`${PREFIX} CONSTRUCT WHERE { ?s :advisor ?o }`, context());
    assert.equal((await quads.toArray()).length, 4);
  }
  const update = `${PREFIX} INSERT DATA { :Zoe :name 'Zoë "Z" 1+1&2'@fr }`;
  await new QueryEngine().queryVoid(update, {
    sources: [{ type: "sparql", value: endpoint }],
    fetch: fetchWithToken,
  });
}

main().catch((error) => {
  console.error(error);
  process.exitCode = 1;
});
