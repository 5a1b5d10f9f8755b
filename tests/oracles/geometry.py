"""Checks AdHash's answers on geometries against shapely and pyproj.

The argument is a file of checks, one a line. Beside it are geometries.nt, and in answers/ the TSV of each check. For
each, FILE.out gets a line that starts with "agrees" or "differs". Shapes that shapely finds invalid are left out of
relations and overlays, which the standard does not define for them.
"""

import sys
from pathlib import Path

import numpy as np
import pyproj
import shapely

GEOD = pyproj.Geod(ellps="WGS84")
checks = Path(sys.argv[1])
lines = (checks.parent / "geometries.nt").read_text().splitlines()
geometries = shapely.from_wkt(np.array([line.split('"')[1] for line in lines], dtype=object))
is_point = shapely.get_type_id(geometries) == 0
is_valid = shapely.is_valid(geometries)
points, shapes = np.flatnonzero(is_point), np.flatnonzero(~is_point)
valid_shapes = shapes[is_valid[shapes]]


def read(number):
    def cell(text):
        if text.startswith("<"):
            return int(text[1:-1].rsplit("/", 1)[1])
        return shapely.from_wkt(text.split('"')[1]) if "wktLiteral" in text else float(text.split("^^")[0].strip('"'))

    rows = (checks.parent / "answers" / f"{number}.tsv").read_text().splitlines()[1:]
    return [[cell(text) for text in row.split("\t")] for row in rows]


def related(name):
    some = valid_shapes[valid_shapes % 20 == 0]
    left, right = shapely.STRtree(geometries[valid_shapes]).query(geometries[some])
    left, right = some[left], valid_shapes[right]
    holds = getattr(shapely, name)(geometries[left], geometries[right])
    return set(zip(left[holds].tolist(), right[holds].tolist(), strict=True))


def distances(x, y, coordinates):
    return GEOD.inv(np.full(len(coordinates), x), np.full(len(coordinates), y), *coordinates.T)[2]


def distance_to_shape(x, y, shape):
    if shape.intersects(shapely.Point(x, y)):
        return 0.0
    return distances(
        x, y, np.clip(shapely.get_coordinates(shapely.segmentize(shape, 0.01)), (-360, -90), (360, 90))
    ).min()


def area(shape):
    polygons = [part for part in shapely.get_parts(shape) if part.geom_type == "Polygon"]
    dense = [shapely.segmentize(shapely.orient_polygons(part), 0.005) for part in polygons]
    return sum(abs(GEOD.geometry_area_perimeter(part)[0]) for part in dense)


def is_close(ours, theirs, share):
    """Whether two geometries differ by at most this share of their size."""
    size = max(theirs.envelope.length, ours.envelope.length, 1e-3)
    if ours.area + theirs.area > 0:
        return shapely.make_valid(ours).symmetric_difference(theirs).area <= share * size**2
    return abs(ours.length - theirs.length) <= 1000 * share * size


def is_rounded(ours, theirs, inputs):
    """Whether two polygonal overlays differ by no more than moving the vertices by 2e-9 of the inputs' extent would."""
    left, bottom, right, top = shapely.total_bounds(inputs)
    shift = 2e-9 * max(right - left, top - bottom)
    return ours.area > 0 and shapely.make_valid(ours).symmetric_difference(theirs).area <= shift * theirs.length


def overlay_agrees(ours, operation, a, b):
    if operation == "buffer":
        return is_close(ours, a.buffer(0.5, 32).intersection(shapely.box(-360, -90, 360, 90)), 1e-4)
    theirs = getattr(shapely, operation)(a, b)
    return is_close(ours, theirs, 1e-8) or is_rounded(ours, theirs, [a, b])


def faults(name, place, rows):
    if name == "contains-points":
        found = shapely.STRtree(geometries[points]).query(geometries[shapes], predicate="contains")[0]
        counts = {(int(shapes[at]), float(count)) for at, count in enumerate(np.bincount(found)) if count}
        return counts ^ {tuple(row) for row in rows}
    if name == "measures":
        return [
            a
            for a, size, hull, box in rows
            if abs(size - area(geometries[a])) > 1e-5 * size
            or not hull.equals(geometries[a].convex_hull)
            or not box.equals(geometries[a].envelope)
        ] + ["a shape is missing"] * (len(rows) != len(shapes))
    if name == "overlays":
        return [
            (a, b, operation)
            for a, b, *results in rows
            if is_valid[a] and is_valid[b]
            for ours, operation in zip(results, ["intersection", "union", "difference", "buffer"], strict=True)
            if not overlay_agrees(ours, operation, geometries[a], geometries[b])
        ]
    if not place:
        return related(name) ^ {(a, b) for a, b in rows if is_valid[a] and is_valid[b]}
    if name == "nearest-shapes":
        rough = [
            0
            if g.intersects(shapely.Point(place))
            else distances(*place, shapely.get_coordinates(g).clip((-360, -90), (360, 90))).min()
            for g in geometries[shapes]
        ]
        exact = sorted(distance_to_shape(*place, shape) for shape in geometries[shapes[np.argsort(rough)[:20]]])
        return [
            (a, ours, theirs)
            for (a, ours), theirs in zip(rows, exact[:5], strict=True)
            if abs(ours - theirs) > 20 + 1e-5 * theirs
        ]
    metres = distances(*place, shapely.get_coordinates(geometries[points]))
    wanted = np.argsort(metres)[:20] if name == "nearest-points" else np.flatnonzero(metres < 1.5e6)
    expected, ours = dict(zip(points[wanted].tolist(), metres[wanted], strict=True)), dict(rows)
    return [a for a in expected | ours if abs(expected.get(a, -1) - ours.get(a, -2)) > 1e-6]


with open(f"{checks}.out", "w") as out:
    for number, check in enumerate(checks.read_text().splitlines(), 1):
        name, *place = check.split()
        rows = read(number)
        wrong = list(faults(name, [float(degrees) for degrees in place], rows))
        print("differs" if wrong else "agrees", f"on {check}, in {len(rows)} rows", len(wrong), wrong[:8], file=out)
