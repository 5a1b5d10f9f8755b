// Tests of what the Results and Plan views show: terms, warnings, reports and drawings.

import assert from "node:assert/strict";
import { Buffer } from "node:buffer";

import { ENDLESS, ODD, claimOn } from "./browser.js";
import { EX, ask, file, serving, writable } from "./servers.js";

const WKT = "^^<http://www.opengis.net/ont/geosparql#wktLiteral>";
const ZOO = file(
  "zoo.trig",
  `${EX}PREFIX rdfs: <http://www.w3.org/2000/01/rdf-schema#>
  :tom a :Cat ; :age 3 ; :home [ :street "High Street" ] ; :chases :jerry .
  :jerry a :Mouse ; :age -1 ; :chases :jerry ; rdfs:label "Jerry Mouse" .
  :Cat rdfs:subClassOf :Pet . :Pet rdfs:subClassOf :Animal .
  :house { :felix :likes :fish, :milk } :yard { :felix :likes :fish }`,
);
const claim = (name, body) => claimOn(serving("-d", ZOO), name, body);

claimOn(serving("-d", "odd.ttl"), "rows that a click cuts short come back with a warning", async (user) => {
  const { page, button, run, see } = user;
  await run(
    `${ODD}SELECT ?a ?b { { ?a :value ?x . ?b :value ?y FILTER(?y < 50) } UNION { ${ENDLESS} } }`,
    "so far",
  );
  await page.locator(".grid .iri").first().click();
  await see(".trail", "Triples with");
  await button("‹ Back").click();
  await see(".warning", "only a part of the answer");
  await page.goBack();
  await see(".trail", "Triples with");
  await page.goBack();
  await see(".warning", "only a part of the answer");
});

claim("a blank node and a named graph can be opened", async ({ page, run, see, link, cells }) => {
  await run(`${EX}SELECT ?home { :tom :home ?home }`, /^1 row /);
  const [home] = await cells();
  await page.locator(".grid .iri").click();
  await see(".trail", "this blank node");
  assert.deepEqual(await cells(), [home, ":street", "High Street", "", ":tom", ":home", home, ""]);
  await run(`${EX}SELECT DISTINCT ?g { GRAPH ?g { ?s ?p ?o } }`, /^2 rows/);
  await link(":house").click();
  await see(".trail", ":house");
  assert.deepEqual(await cells(), [
    ":felix",
    ":likes",
    ":fish",
    ":house",
    ":felix",
    ":likes",
    ":milk",
    ":house",
  ]);
});

const toys = Array.from({ length: 900 }, (_, at) => `:toy${at}`).join(", ");
const TOYS = file("toys.trig", `${EX}:attic { :felix :plays ${toys} }`);
claimOn(
  serving("-d", ZOO, "-d", TOYS, "--union-default-graph"),
  "the union has each triple once",
  async (user) => {
    const { page, run, see, link, cells } = user;
    await run(`${EX}SELECT (:felix AS ?cat) {}`, /^1 row /);
    await link(":felix").click();
    await see(".trail", ":felix");
    await see("#status", /^902 rows/);
    const first = [":felix", ":likes", ":fish", ":house", "2", ":felix", ":likes", ":milk", ":house", "1"];
    assert.deepEqual((await cells()).slice(0, 10), first);
    await run(`${EX}SELECT ?home { :tom :home ?home }`, /^1 row /);
    await page.locator(".grid .iri").click();
    await see("#status", /^2 rows/);
    await run(`${EX}SELECT (:yard AS ?graph) {}`, /^1 row /);
    await link(":yard").click();
    await see(".trail", ":yard");
    assert.deepEqual(await cells(), [":felix", ":likes", ":fish", ":yard", "2"]);
  },
);

claim("each warning stands beside the results", async ({ run, texts, screenshot }) => {
  await run(`${EX}SELECT (:café(1) AS ?a) (REGEX("x", "(a, b") AS ?b) {}`, /^1 row /);
  const warnings = await texts("#results .warning");
  assert.equal(warnings.length, 2);
  assert.ok(
    warnings.some((text) => text.includes("café") && !text.includes("a, b")),
    warnings.join("|"),
  );
  await screenshot("warnings");
});

claimOn(serving("-d", "odd.ttl"), "so does one that arises in a long answer", async ({ run, see }) => {
  const pairs = "?a :value ?x . ?b :value ?y FILTER(?y < 30)";
  await run(
    `${ODD}SELECT * { ${pairs} BIND(geof:area(STRDT(STR(?x), geo:wktLiteral)) AS ?area) }`,
    /^30,000 rows in/,
  );
  await see("#results .warning", "is no geometry");
});

claimOn(serving("-d", "odd.ttl"), "a term's triples say when some are left out", async (user) => {
  const { page, run, see, texts } = user;
  await run(`${ODD}SELECT (:value AS ?often) (:says AS ?seldom) {}`, /^1 row /);
  await user.link(":value").click();
  await see("#results .warning", "Only 1,000 triples for each position");
  await page.goBack();
  await user.link(":says").click();
  await see("#status", /^2 rows/);
  assert.deepEqual(await texts("#results .warning"), []);
});

claim("results say when they are stale, and a string is not taken for a number", async (user) => {
  const { page, editor, run, cells, screenshot } = user;
  await run(
    'SELECT (36 AS ?a) ("36" AS ?b) (true AS ?c) ("true" AS ?d) ("" AS ?e) ("3 men" AS ?f) {}',
    /^1 row /,
  );
  assert.deepEqual(await cells(), ["36", '"36"', "true", '"true"', '""', "3 men"]);
  const notice = () =>
    page.locator("#answer").evaluate((answer) => globalThis.getComputedStyle(answer, "::before").content);
  assert.equal(await notice(), "none");
  await editor.press("Space");
  assert.match(await notice(), /before your last edit/);
  await screenshot("stale");
});

claim("a chart keeps a number's digits, and leaves out a day that there is not", async (user) => {
  const { button, run, see, texts } = user;
  await run('SELECT ?subject ?n { VALUES (?subject ?n) { ("a" 1234567890123456) ("b" 1234.5) } }', /^2 rows/);
  await button("Chart").click();
  assert.deepEqual(await texts(".bars .value"), ["1234567890123456", "1,234.5"]);
  const days = ["02-28", "02-31", "03-01"].map((day) => `("2020-${day}"^^xsd:date 1)`).join(" ");
  await run(`SELECT ?day ?n { VALUES (?day ?n) { ${days} } }`, /^3 rows/);
  await button("Chart").click();
  await see(".remark", "1 left out");
});

claimOn(writable("-d", ZOO), "a plan is in the query's words, and says when it is stale", async (user) => {
  const { editor, button, see, write, run, texts, explain, tab, screenshot } = user;
  const query = `PREFIX zoo: <http://example.org/>
    SELECT ?kind (COUNT(*) AS ?animals) {
      ?s a ?kind ; zoo:home/zoo:street "High Street" . FILTER(?kind != zoo:Dog) FILTER NOT EXISTS { ?s zoo:age 4 }
    } GROUP BY ?kind ORDER BY DESC(MAX(?s))`;
  await write(query);
  await explain();
  const [plan] = await texts("#plan");
  for (const part of ["zoo:home", "?kind != zoo:Dog", "as ?animals", "?exists", "?max"]) {
    assert.ok(plan.includes(part), `${part} in ${plan}`);
  }
  assert.doesNotMatch(plan, /\?_|…|http:|since this plan/);
  await editor.press("Space");
  await see("#plan .stale", "edited since");
  await screenshot("plan-names");
  await editor.press("Backspace");
  assert.doesNotMatch((await texts("#plan"))[0], /since this plan/);
  await button("New tab").click();
  await run(`${EX}INSERT DATA { :rex a :Dog }`, "Updated");
  await user.page.locator(".sheet button").first().click();
  await tab("Plan");
  await see("#plan .stale", "have changed since");
});

claim("geometries are drawn on a map, in either order of axes", async (user) => {
  const { page, button, run, see, screenshot } = user;
  const geometries = {
    paris: "POINT(2.35 48.86)",
    rome: "<http://www.opengis.net/def/crs/EPSG/0/4326> POINT Z (41.9 12.5 20)",
    rhine: "MULTILINESTRING ((7.6 47.6, 8.3 50), (8.3 50, 4.1 52))",
    iberia: "GEOMETRYCOLLECTION(POLYGON((-9 37, -9 43, 2 42, -2 37, -9 37), (-5 39, -5 41, -3 40, -5 39)))",
    grid: "<http://www.opengis.net/def/crs/EPSG/0/27700> POINT(53 18)",
    broken: "POINT(1)",
  };
  const values = Object.entries(geometries).map(([name, wkt]) => `(:${name} "${wkt}"${WKT})`);
  await run(`${EX}SELECT * { VALUES (?place ?shape) { ${values.join("\n")} } }`, /^6 rows/);
  await button("Map").click();
  await see(".remark", /^4 geometries · 2 left out/);
  const paths = (kind) =>
    page.locator(`.${kind} path`).evaluateAll((all) => all.map((path) => path.getAttribute("d")));
  assert.deepEqual((await paths("point")).sort(), ["M12.5 41.9h0", "M2.35 48.86h0"]);
  assert.deepEqual(await paths("line"), ["M7.6 47.6L8.3 50M8.3 50L4.1 52"]);
  await page.locator(".land[d]").waitFor();
  const isLand = (x, y) =>
    page
      .locator(".land")
      .evaluate((land, [x, y]) => land.isPointInFill(new globalThis.DOMPoint(100 * x, 100 * y)), [x, y]);
  const places = [isLand(2.35, 48.86), isLand(100, 66), isLand(0, -85), isLand(-30, 40), isLand(-10, 66)];
  assert.deepEqual(await Promise.all(places), [true, true, true, false, false]);
  const rome = page.locator(".point path", { hasText: "rome" });
  const middle = () => rome.evaluate((path) => path.getBoundingClientRect().toJSON());
  const before = await middle();
  await page.mouse.click(before.x + before.width / 2, before.y + before.height / 2);
  await see(".details", ":rome");
  await screenshot("map");
  await button("Zoom out").click();
  assert.ok((await middle()).x < before.x);
});

claim("numbers are charted as bars against names, and as a line against dates", async (user) => {
  const { page, button, run, see, texts, screenshot } = user;
  await run(`${EX}SELECT ?who ?age { ?who :age ?age } ORDER BY ?age`, /^2 rows/);
  await button("Chart").click();
  assert.deepEqual(await texts(".bars .value"), ["-1", "3"]);
  const [less, more] = await Promise.all(
    [0, 1].map((at) => page.locator(".track > div").nth(at).boundingBox()),
  );
  assert.deepEqual(
    [Math.round(more.width / less.width), Math.round(less.x + less.width - more.x) + 0],
    [3, 0],
  );
  await screenshot("bars");
  const days =
    '("2020-01-01"^^xsd:date 5) ("2020-01-11"^^xsd:date 2.5e1) ("2020-02-10"^^xsd:date 10) (UNDEF 1)';
  await run(`SELECT * { VALUES (?day ?sold) { ${days} } } ORDER BY ?day`, /^4 rows/);
  await button("Chart").click();
  await see(".remark", "1 left out");
  const points = (await page.locator("polyline").getAttribute("points"))
    .split(" ")
    .map((pair) => pair.split(","));
  const share = (axis) =>
    ((points[1][axis] - points[0][axis]) / (points[2][axis] - points[0][axis])).toFixed(2);
  assert.deepEqual([share(0), share(1)], ["0.25", "4.00"]);
  await screenshot("line");
});

claim("a CONSTRUCT is drawn, and its resources can be opened", async (user) => {
  const { page, button, run, see, texts, screenshot } = user;
  await run(`${EX}CONSTRUCT WHERE { ?s ?p ?o }`, /^11 triples/);
  await button("Graph").click();
  await see(".vertex.open text", "Jerry Mouse");
  assert.deepEqual([(await texts(".vertex")).length, (await texts(".arc")).length], [11, 11]);
  await screenshot("graph");
  await page.locator(".vertex", { hasText: ":Mouse" }).locator("circle").click();
  await see(".trail", "Triples with :Mouse");
});

const SHAPES = `${EX}PREFIX sh: <http://www.w3.org/ns/shacl#>
  :Aged sh:targetSubjectsOf :age ; sh:property [ sh:path :age ; sh:minInclusive 0 ; sh:message "born; yet ?"@en ] .`;
const violation = (who, age) => [who, ":age", age, "Violation", "MinInclusive"];

claim("a SHACL report is a table", async ({ page, button, see, cells, screenshot }) => {
  await button("Shapes").click();
  await page.getByLabel("Shapes in Turtle").fill(SHAPES);
  await screenshot("shapes");
  await button("Validate").click();
  await see(".trail", "does not conform: 1 result");
  await see(".label", "Jerry Mouse");
  assert.deepEqual(await cells(), [...violation(":jerryJerry Mouse", "-1"), "born; yet ?"]);
  await screenshot("report");
  await button("Shapes").click();
  const buffer = Buffer.from(SHAPES.replace("Inclusive 0", "Inclusive -1"));
  await page.getByLabel("Or a file").setInputFiles({ name: "lax.ttl", mimeType: "text/turtle", buffer });
  await button("Validate").click();
  await see("#results", "The data conforms");
});

const IN_TWO_LANGUAGES = file("shapes.ttl", SHAPES.replace("@en", '@en, "ungeboren"@de'));
claimOn(writable("--shapes", IN_TWO_LANGUAGES), "so is that of a refused update", async (user) => {
  await user.run(`${EX}INSERT DATA { :rex :age "-2.5E0"^^xsd:float }`, "Failed");
  await user.see(".trail", "Nothing has changed");
  const [who, path, value, ...rest] = await user.cells();
  assert.deepEqual([who, path, "", ...rest], [...violation(":rex", ""), "born; yet ?@en"]);
  assert.match(value, /^-2.5(E0)?xsd:float$/);
});

claimOn(serving("-d", ZOO, "--infer", "rdfs"), "an inferred triple shows why it holds", async (user) => {
  const { button, run, see, texts, screenshot } = user;
  await run(`${EX}CONSTRUCT WHERE { :tom a :Animal }`, /^1 triple /);
  await button("Why?").click();
  await see(".derivation li", /^:tom rdf:type :Animal by /);
  const asserted = (await texts(".derivation li")).filter((text) => text.endsWith(" asserted")).sort();
  const expected = [":Cat rdfs:subClassOf :Pet", ":Pet rdfs:subClassOf :Animal", ":tom rdf:type :Cat"];
  assert.deepEqual(
    asserted,
    expected.map((triple) => `${triple} asserted`),
  );
  await screenshot("why");
});

claimOn(
  writable("-d", "odd.ttl"),
  "another client's query is listed, and can be cancelled",
  async (user, { url }) => {
    const { page, see, tab, screenshot } = user;
    const outcome = assert.rejects(ask(url, `${ODD}SELECT * { ${ENDLESS} }`), /cancelled/);
    await tab("Running");
    await see(".request", /running query · .*FILTER\(\?x/s);
    await screenshot("running");
    await page.locator(".request", { hasText: "FILTER(?x" }).getByRole("button").click();
    await outcome;
    await see("#running", "Nothing is running");
  },
);
