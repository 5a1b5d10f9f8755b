// Places a graph's vertices with Fruchterman and Reingold's forces. It uses no randomness, so a graph always looks
// the same.

/** The distance at which an edge's pull equals its ends' repulsion. */
const EDGE_LENGTH = 70;
/** Vertices further apart than this do not repel, so that separate components stay close. */
const REACH = 4 * EDGE_LENGTH;
const ITERATIONS = 300;
const GRAVITY = 0.12;
const GOLDEN_ANGLE = Math.PI * (3 - Math.sqrt(5));

/**
 * Sets the position of each vertex.
 * @template {{ x: number, y: number }} Vertex
 * @param {Vertex[]} vertices
 * @param {{ from: Vertex, to: Vertex }[]} edges
 */
export function layOut(vertices, edges) {
  const bodies = vertices.map((vertex, at) => {
    const radius = EDGE_LENGTH * Math.sqrt(at) * 0.5;
    Object.assign(vertex, {
      x: radius * Math.cos(at * GOLDEN_ANGLE),
      y: radius * Math.sin(at * GOLDEN_ANGLE),
    });
    const neighbours = edges.flatMap(({ from, to }) => (from === vertex ? to : to === vertex ? from : []));
    return { vertex, neighbours: new Set(neighbours) };
  });
  for (let iteration = 0; iteration < ITERATIONS; iteration++) {
    const remaining = 1 - iteration / ITERATIONS;
    const temperature = 2 * EDGE_LENGTH * remaining ** 2;
    // All vertices repel at first, which untangles the components.
    const reach = remaining > 0.6 ? Infinity : REACH ** 2;
    for (const { vertex, neighbours } of bodies) {
      let [x, y] = [-GRAVITY * vertex.x, -GRAVITY * vertex.y];
      for (const other of vertices) {
        const dx = vertex.x - other.x;
        const dy = vertex.y - other.y;
        const square = dx * dx + dy * dy;
        if (square === 0 || square > reach) continue;
        x += (dx * EDGE_LENGTH ** 2) / square;
        y += (dy * EDGE_LENGTH ** 2) / square;
      }
      for (const other of neighbours) {
        const [dx, dy] = [other.x - vertex.x, other.y - vertex.y];
        const pull = Math.hypot(dx, dy) / EDGE_LENGTH;
        x += dx * pull;
        y += dy * pull;
      }
      const share = Math.min(temperature / (Math.hypot(x, y) || 1), 0.2);
      vertex.x += x * share;
      vertex.y += y * share;
    }
  }
}
