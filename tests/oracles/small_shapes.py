"""Checks AdHash's relations and overlays of small shapes against shapely.

Each argument is a TSV answer whose variables are a, b, and the names of shapely's functions. FILE.out gets a line for
each value that differs, and then the number of values that were compared.

shapely is not always right about a collection: one less itself may leave a line. So it is asked only about members, and
a collection's relations are worked out from their definitions in Simple Features.
"""

import re
import sys
from collections import Counter
from functools import cache
from pathlib import Path

import numpy as np
import shapely

# The distances within which a point is on an edge, two overlays are the same, and no other edge runs beside one.
ROUNDING, TOLERANCE, BESIDE = 1e-9, 1e-6, 1e-5
INTERIOR, BOUNDARY, EXTERIOR = range(3)


def cell(text):
    return shapely.from_wkt(text.split('"')[1]) if "wktLiteral" in text else {"true": True, "false": False}[text]


def members(geometry, *dimensions):
    if hasattr(geometry, "geoms"):
        return [member for part in geometry.geoms for member in members(part, *dimensions)]
    is_wanted = not dimensions or shapely.get_dimensions(geometry) in dimensions
    return [geometry] if is_wanted and not geometry.is_empty else []


def widened(parts, margin):
    return shapely.union_all([part.buffer(margin, quad_segs=2) for part in parts])


def locations(geometry, points):
    area = shapely.union_all(members(geometry, 2))
    ends = Counter(line.coords[at] for line in members(geometry, 1) for at in (0, -1))

    def is_on(parts):
        return shapely.dwithin(shapely.GeometryCollection(parts), points, ROUNDING)

    rules = [
        (is_on([polygon.boundary for polygon in members(area)]), BOUNDARY),
        (is_on(members(area)), INTERIOR),
        (is_on([shapely.Point(end) for end, count in ends.items() if count % 2]), BOUNDARY),
        (is_on(members(geometry, 0, 1)), INTERIOR),
    ]
    return np.select(*zip(*rules, strict=True), EXTERIOR)


@cache
def matrix(a, b):
    """DE-9IM, from a point at each node, one on each edge between two nodes, and one on each side of that."""
    both = shapely.GeometryCollection([a, b])
    edges = members(shapely.union_all(members(both, 1) + [polygon.boundary for polygon in members(both, 2)]))
    pieces = [piece for edge in edges for piece in zip(edge.coords[:-1], edge.coords[1:], strict=True)]
    start, end = np.array(pieces).reshape(-1, 2, 2).transpose(1, 0, 2)
    # An irrational share of the way along, where no point of the grid is.
    middle, normal = start + (end - start) / np.e, (end - start)[:, ::-1] * [-1, 1]
    step = BESIDE * normal / np.linalg.norm(normal, axis=1, keepdims=True)
    samples = [[shapely.get_coordinates(both), start, end], [middle], [middle + step, middle - step, [[99, 99]]]]
    cells = ["F"] * 9
    for dimension, coordinates in enumerate(samples):
        points = shapely.points(np.concatenate(coordinates))
        for at in 3 * locations(a, points) + locations(b, points):
            cells[at] = str(dimension)
    return "".join(cells)


def relation(name, a, b):
    if "GeometryCollection" not in (a.geom_type, b.geom_type):
        return getattr(shapely, name)(a, b)
    # A member may be hidden, but only by one of a higher dimension.
    ours, theirs = shapely.get_dimensions([a, b])
    patterns = {
        "equals": "T.F..FFF.",
        "disjoint": "FF.FF....",
        "intersects": "(?!FF.FF).*",
        "touches": "F(?!F.FF).*",
        "within": "T.F..F...",
        "contains": "T.....FF.",
        "crosses": "T.T......" if ours < theirs else "T.....T.." if ours > theirs else "0.*" if ours == 1 else "",
        "overlaps": "" if ours != theirs else "1.T...T.." if ours == 1 else "T.T...T..",
    }
    return bool(re.fullmatch(patterns[name].replace("T", "[012]"), matrix(a, b)))


def difference(a, b):
    area, whole = shapely.union_all(members(b, 2)), widened(members(b), ROUNDING)
    return [part - area for part in members(a, 2)] + [part - whole for part in members(a, 0, 1)]


OVERLAYS = {
    "union": lambda a, b: [a, b],
    "intersection": lambda a, b: [ours & theirs for ours in members(a) for theirs in members(b)],
    "difference": difference,
    "symmetric_difference": lambda a, b: difference(a, b) + difference(b, a),
}


def is_overlay(ours, theirs):
    """Whether each has all the points of the other, and ours has none of them twice."""

    def covers(a, b):
        near = widened(members(a), TOLERANCE)
        return all(near.covers(member) for member in members(b))

    # Rounding leaves slivers where the edges of two members run together.
    theirs = shapely.GeometryCollection([part for part in members(theirs) if not 0 < part.area < ROUNDING])
    area, lines = shapely.union_all(members(ours, 2)), members(ours, 1)
    outside = shapely.union_all(lines) - area.buffer(TOLERANCE)
    higher = shapely.GeometryCollection(members(ours, 1, 2))
    return (
        covers(ours, theirs)
        and covers(theirs, ours)
        and abs(ours.area - area.area) < TOLERANCE
        and abs(sum(line.length for line in lines) - outside.length) < 1e-3
        and not any(shapely.dwithin(higher, point, TOLERANCE) for point in members(ours, 0))
    )


for path in sys.argv[1:]:
    header, *rows = Path(path).read_text().splitlines()
    names, count = [name.lstrip("?") for name in header.split("\t")[2:]], 0
    with open(f"{path}.out", "w") as out:
        for row in rows:
            a, b, *values = map(cell, row.split("\t"))
            for name, ours in zip(names, values, strict=True):
                theirs = shapely.GeometryCollection(OVERLAYS[name](a, b)) if name in OVERLAYS else relation(name, a, b)
                if not (is_overlay(ours, theirs) if name in OVERLAYS else ours == theirs):
                    print(f"{name} of {a} and {b} is {ours}, not {theirs}", file=out)
                count += 1
        print(count, file=out)
