//! The geometry index: R-trees of where a table's WKT literals are. A point is held whole, so that testing it needs no
//! text. Of any other geometry there is only the bounding box.

use std::io;

use geo::{BoundingRect, Coord, Geometry, Rect};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

use super::{LazyIndex, LiteralIndex, SecondaryIndex, visit_ranks};
use crate::error::Result;
use crate::search::geometry::{WKT_LITERAL, read_wkt};
use crate::store::{Index, Run, Table};
use crate::sys::binary::{Decoder, Encoder};
use crate::term::Id;
use crate::term::text::{Decoded, Suffix};

/// The bytes that an R-tree takes for a point and for a box, with their share of the inner nodes.
const ENTRY_BYTES: [usize; 2] = [80, 96];

/// Numbered geometries that are not yet in a tree.
#[derive(Default)]
pub(crate) struct Placed {
    points: Vec<GeomWithData<[f64; 2], u32>>,
    boxes: Vec<GeomWithData<Rectangle<[f64; 2]>, u32>>,
    bad: Vec<u32>,
}

pub(crate) struct GeometryIndex {
    points: RTree<GeomWithData<[f64; 2], u32>>,
    boxes: RTree<GeomWithData<Rectangle<[f64; 2]>, u32>>,
    /// The numbers of WKT literals that are no geometry.
    pub(crate) bad: Vec<u32>,
}

pub(crate) struct GeometryProbe<'a> {
    /// A match meets one of these boxes, unless it is in no tree.
    pub(crate) boxes: Vec<Rect>,
    /// Whether a point in one of the boxes matches.
    pub(crate) accepts: &'a dyn Fn(Coord) -> bool,
    /// Whether the objects that are in no tree may match: empty or bad geometries, and other terms.
    pub(crate) has_unplaced: bool,
}

impl GeometryProbe<'_> {
    fn areas(&self) -> impl Iterator<Item = AABB<[f64; 2]>> {
        self.boxes.iter().map(|area| AABB::from_corners(area.min().into(), area.max().into()))
    }
}

impl GeometryIndex {
    /// The numbers of the points that match, and of the others among `0..count` that may.
    pub(crate) fn search(&self, probe: &GeometryProbe<'_>, count: usize) -> [Vec<u32>; 2] {
        let (mut points, mut others) = (Vec::new(), Vec::new());
        for area in probe.areas() {
            let inside = self.points.locate_in_envelope_intersecting(area);
            points.extend(
                inside.filter(|point| (probe.accepts)((*point.geom()).into())).map(|point| point.data),
            );
            others.extend(self.boxes.locate_in_envelope_intersecting(area).map(|bounds| bounds.data));
        }
        if probe.has_unplaced && self.points.size() + self.boxes.size() < count {
            let mut is_placed = vec![false; count];
            let placed =
                self.points.iter().map(|point| point.data).chain(self.boxes.iter().map(|bounds| bounds.data));
            placed.for_each(|number| is_placed[number as usize] = true);
            others.extend((0..count as u32).filter(|&number| !is_placed[number as usize]));
        }
        [points, others].map(|mut numbers| {
            numbers.sort_unstable();
            numbers.dedup();
            numbers
        })
    }
}

impl LiteralIndex for GeometryIndex {
    type Part = Placed;
    type Writer = Placed;

    fn slot(table: &Table) -> &LazyIndex<Self> {
        &table.geometries
    }

    fn writer(_: usize) -> Placed {
        Placed::default()
    }

    fn add(placed: &mut Placed, number: u32, _: u32, text: &str) -> Result<()> {
        let Decoded::Literal { value, suffix: Suffix::Datatype(WKT_LITERAL) } = Decoded::new(text) else {
            return Ok(());
        };
        match read_wkt(&value) {
            Ok(Geometry::Point(point)) => placed.points.push(GeomWithData::new(point.into(), number)),
            Ok(geometry) => placed.boxes.extend(geometry.bounding_rect().map(|bounds| {
                GeomWithData::new(Rectangle::from_corners(bounds.min().into(), bounds.max().into()), number)
            })),
            Err(_) => placed.bad.push(number),
        }
        Ok(())
    }

    fn finish(placed: Placed) -> Result<Placed> {
        Ok(placed)
    }
}

impl SecondaryIndex for GeometryIndex {
    const SECTION: &str = "geometry index 1";

    type Builder = Vec<Placed>;
    type Probe<'a> = GeometryProbe<'a>;

    fn build(parts: Vec<Placed>) -> Self {
        let (mut points, mut boxes, mut bad) = (Vec::new(), Vec::new(), Vec::new());
        for part in parts {
            points.extend(part.points);
            boxes.extend(part.boxes);
            bad.extend(part.bad);
        }
        Self { points: RTree::bulk_load(points), boxes: RTree::bulk_load(boxes), bad }
    }

    fn estimate(&self, probe: &GeometryProbe<'_>) -> [usize; 2] {
        let count = |area| {
            self.points.locate_in_envelope_intersecting(area).count()
                + self.boxes.locate_in_envelope_intersecting(area).count()
        };
        [probe.areas().map(count).sum(); 2]
    }

    fn probe(
        &self,
        probe: &GeometryProbe<'_>,
        objects: &Index,
        mut visit: impl FnMut(Id, Run, bool),
    ) -> Result<()> {
        for (ranks, is_sure) in self.search(probe, objects.key_count()).into_iter().zip([true, false]) {
            visit_ranks(objects, ranks.into_iter().map(|rank| rank as usize), |object, run| {
                visit(object, run, is_sure)
            });
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.points.size() * ENTRY_BYTES[0] + self.boxes.size() * ENTRY_BYTES[1] + 4 * self.bad.len()
    }

    fn write(&self, out: &mut Encoder) {
        let point = |it: &GeomWithData<[f64; 2], u32>| {
            [it.data.into(), it.geom()[0].to_bits(), it.geom()[1].to_bits()]
        };
        out.words(&Vec::from_iter(self.points.iter().flat_map(point)));
        let corners = self.boxes.iter().flat_map(|it| {
            [it.geom().lower(), it.geom().upper()].map(|corner| point(&GeomWithData::new(corner, it.data)))
        });
        out.words(&Vec::from_iter(corners.flatten()));
        out.words(&Vec::from_iter(self.bad.iter().map(|&number| number.into())));
    }

    fn read(input: &mut Decoder<'_>) -> io::Result<Self> {
        let point = |&[number, x, y]: &[u64; 3]| GeomWithData::new([x, y].map(f64::from_bits), number as u32);
        let mut points = || input.words().map(|words| Vec::from_iter(words.as_chunks().0.iter().map(point)));
        let (points, corners) = (points()?, points()?);
        let boxes = corners.as_chunks().0.iter().map(|[lower, upper]| {
            GeomWithData::new(Rectangle::from_corners(*lower.geom(), *upper.geom()), lower.data)
        });
        let bad = input.words()?.into_iter().map(|number| number as u32).collect();
        Ok(Self::build(vec![Placed { points, boxes: boxes.collect(), bad }]))
    }
}
