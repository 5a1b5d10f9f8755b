//! The arrangement of two geometries: their edges, cut wherever they meet, and where each piece lies in each.
//!
//! A geometry is the union of its members here, however those overlap. `geo` takes an edge that lies inside another
//! member for a boundary, and overlays only polygons.

use geo::line_intersection::{LineIntersection, line_intersection};
use geo::orient::{Direction, Orient};
use geo::relate::IntersectionMatrix;
use geo::{Coord, Geometry, Intersects, Line};
use hashbrown::HashMap;
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree, RTreeObject};

use super::{Dimensions, PreparedShape};

/// A crossing is rounded, so one that is within this many degrees of a node is taken for that node.
const SNAP_DEGREES: f64 = 1e-11;

/// In the order of a DE-9IM matrix's rows.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Location {
    Interior,
    Boundary,
    Exterior,
}

/// An edge of the geometry `owner`: of a line, or of its polygon with this number, whose inside is to the left.
#[derive(Clone, Copy)]
struct InputEdge {
    line: Line,
    owner: usize,
    polygon: Option<usize>,
}

/// A piece of one or more edges, with no node inside it.
pub(super) struct ArrangedEdge {
    pub(super) ends: [usize; 2],
    /// For its left side and its right, whether that is in a polygon of each geometry.
    pub(super) sides: [[bool; 2]; 2],
    pub(super) locations: [Location; 2],
}

pub(super) struct ArrangedNode {
    pub(super) place: Coord,
    pub(super) locations: [Location; 2],
    /// If no segment ends here, whether the plane round it is in a polygon of each geometry.
    pub(super) face: Option<[bool; 2]>,
}

pub(super) struct Arrangement {
    pub(super) nodes: Vec<ArrangedNode>,
    /// In the order and the direction of the first edge that has each.
    pub(super) segments: Vec<ArrangedEdge>,
}

#[derive(Default)]
struct NodeNumbers {
    all: Vec<Coord>,
    by_bits: HashMap<[u64; 2], usize>,
}

impl NodeNumbers {
    fn of(&mut self, point: Coord) -> usize {
        // Adding zero makes the two zeros one.
        *self.by_bits.entry([point.x, point.y].map(|axis| (axis + 0.0).to_bits())).or_insert_with(|| {
            self.all.push(point);
            self.all.len() - 1
        })
    }

    /// The nodes on each of `edges`, from its start to its end.
    fn along(&mut self, edges: &[InputEdge], points: impl Iterator<Item = Coord>) -> Vec<Vec<usize>> {
        let mut cuts =
            Vec::from_iter(edges.iter().map(|it| vec![self.of(it.line.start), self.of(it.line.end)]));
        let tree =
            RTree::bulk_load(edges.iter().zip(0..).map(|(it, at)| GeomWithData::new(it.line, at)).collect());
        for point in points {
            let (node, near) =
                (self.of(point), tree.locate_in_envelope_intersecting(AABB::from_point(point.into())));
            near.filter(|it| it.geom().intersects(&point)).for_each(|it| Vec::push(&mut cuts[it.data], node));
        }
        let mut known = None;
        for (at, edge) in edges.iter().enumerate() {
            for other in tree.locate_in_envelope_intersecting(edge.line.envelope()).filter(|it| it.data > at)
            {
                let ends = match line_intersection(edge.line, *other.geom()) {
                    Some(LineIntersection::SinglePoint { intersection, is_proper: true }) => {
                        let known = known.get_or_insert_with(|| RTree::bulk_load(self.all.clone()));
                        let near =
                            known.locate_within_distance(intersection, SNAP_DEGREES.powi(2)).next().copied();
                        [near.unwrap_or_else(|| {
                            known.insert(intersection);
                            intersection
                        }); 2]
                    }
                    Some(LineIntersection::SinglePoint { intersection, .. }) => [intersection; 2],
                    Some(LineIntersection::Collinear { intersection }) => {
                        [intersection.start, intersection.end]
                    }
                    None => continue,
                };
                let ends = ends.map(|end| self.of(end));
                [at, other.data].into_iter().for_each(|own| cuts[own].extend(ends));
            }
        }
        for (nodes, InputEdge { line, .. }) in cuts.iter_mut().zip(edges) {
            let along = |node: usize| {
                let offset = self.all[node] - line.start;
                offset.x * line.dx() + offset.y * line.dy()
            };
            nodes.sort_by(|&a, &b| along(a).total_cmp(&along(b)).then(a.cmp(&b)));
            nodes.dedup();
        }
        cuts
    }
}

/// The polygons of a geometry, with their numbers, by their bounding boxes.
struct PolygonTree(RTree<GeomWithData<Rectangle<Coord>, (usize, PreparedShape)>>);

impl PolygonTree {
    fn of(parts: &Dimensions) -> Self {
        let placed = parts.polygons.iter().enumerate().filter_map(|(at, polygon)| {
            let shape = PreparedShape::from(Geometry::Polygon(polygon.clone()));
            let bounds = shape.bounds?;
            Some(GeomWithData::new(Rectangle::from_corners(bounds.min(), bounds.max()), (at, shape)))
        });
        Self(RTree::bulk_load(placed.collect()))
    }

    /// Whether `point` is inside a polygon whose number `counts`.
    fn has_inside(&self, point: Coord, counts: impl Fn(usize) -> bool) -> bool {
        let mut near = self.0.locate_in_envelope_intersecting(AABB::from_point(point));
        near.any(|it| counts(it.data.0) && it.data.1.has_inside(point))
    }
}

/// What one geometry has at a node.
#[derive(Clone, Copy, Default)]
struct Incidence {
    is_on_ring: bool,
    is_in_polygon: bool,
    /// Whether an odd number of lines end here.
    is_end: bool,
    is_on_line_or_point: bool,
}

impl Incidence {
    /// A polygon hides the lines and points that it covers, and a line the points.
    fn location(self) -> Location {
        match self {
            Self { is_on_ring: true, .. } | Self { is_in_polygon: false, is_end: true, .. } => {
                Location::Boundary
            }
            Self { is_in_polygon: true, .. } | Self { is_on_line_or_point: true, .. } => Location::Interior,
            _ => Location::Exterior,
        }
    }
}

fn input_edges(parts: &Dimensions, owner: usize) -> Vec<InputEdge> {
    let lines = parts.lines.iter().flat_map(|line| line.lines()).map(|line| (line, None));
    let rings = parts.polygons.iter().enumerate().flat_map(|(at, polygon)| {
        let (exterior, holes) = polygon.orient(Direction::Default).into_inner();
        Vec::from_iter(
            [exterior].iter().chain(&holes).flat_map(|ring| ring.lines()).map(|line| (line, Some(at))),
        )
    });
    let edges = lines.chain(rings).filter(|(line, _)| line.start != line.end);
    edges.map(|(line, polygon)| InputEdge { line, owner, polygon }).collect()
}

impl Arrangement {
    pub(super) fn of(both: [&Dimensions; 2]) -> Self {
        let (edges, polygons) =
            ([0, 1].map(|at| input_edges(both[at], at)).concat(), both.map(PolygonTree::of));
        // A line of no length has no edge, but is still somewhere.
        let points = |owner: usize| {
            both[owner].points.iter().copied().chain(both[owner].lines.iter().map(|line| line.0[0]))
        };
        let mut numbers = NodeNumbers::default();
        let cuts = numbers.along(&edges, points(0).chain(points(1)));
        // The ends of each segment, and the edges that have it, each with whether it runs the other way.
        let (mut pieces, mut by_ends) = (Vec::new(), HashMap::new());
        for (edge, nodes) in edges.iter().zip(&cuts) {
            for &[from, to] in nodes.array_windows() {
                let at = *by_ends.entry([from.min(to), from.max(to)]).or_insert_with(|| {
                    pieces.push(([from, to], Vec::new()));
                    pieces.len() - 1
                });
                let (ends, covering) = &mut pieces[at];
                covering.push((edge, ends[0] != from));
            }
        }
        let mut incidences = vec![[Incidence::default(); 2]; numbers.all.len()];
        let mut is_alone = vec![true; numbers.all.len()];
        let segment = |(ends, covering): ([usize; 2], Vec<(&InputEdge, bool)>)| {
            let (middle, mut sides) = ((numbers.all[ends[0]] + numbers.all[ends[1]]) / 2.0, [[false; 2]; 2]);
            let locations = [0, 1].map(|owner| {
                let own = || covering.iter().filter(|(edge, _)| edge.owner == owner);
                let is_inside =
                    polygons[owner].has_inside(middle, |at| own().all(|it| it.0.polygon != Some(at)));
                let [left, right] = [false, true]
                    .map(|is_right| is_inside || own().any(|it| it.0.polygon.is_some() && it.1 == is_right));
                (sides[0][owner], sides[1][owner]) = (left, right);
                let (is_on_ring, is_in_polygon, is_on_line) =
                    (left != right, left && right, own().next().is_some());
                for node in ends {
                    let at = &mut incidences[node][owner];
                    at.is_on_ring |= is_on_ring;
                    at.is_in_polygon |= is_in_polygon;
                    at.is_on_line_or_point |= is_on_line;
                    is_alone[node] = false;
                }
                Incidence { is_on_ring, is_in_polygon, is_end: false, is_on_line_or_point: is_on_line }
                    .location()
            });
            ArrangedEdge { ends, sides, locations }
        };
        let segments = pieces.into_iter().map(segment).collect();
        for owner in [0, 1] {
            points(owner).for_each(|point| incidences[numbers.of(point)][owner].is_on_line_or_point = true);
            for line in &both[owner].lines {
                for end in [line.0[0], line.0[line.0.len() - 1]] {
                    incidences[numbers.of(end)][owner].is_end ^= true;
                }
            }
            for (node, &point) in numbers.all.iter().enumerate().filter(|&(node, _)| is_alone[node]) {
                incidences[node][owner].is_in_polygon = polygons[owner].has_inside(point, |_| true);
            }
        }
        let nodes = numbers.all.into_iter().zip(incidences).zip(is_alone).map(|((place, both), is_alone)| {
            let face = is_alone.then(|| both.map(|it| it.is_in_polygon));
            ArrangedNode { place, locations: both.map(Incidence::location), face }
        });
        Self { nodes: nodes.collect(), segments }
    }

    /// The DE-9IM matrix: the greatest dimension that has each pair of locations.
    pub(super) fn matrix(&self) -> IntersectionMatrix {
        let of_face =
            |side: [bool; 2]| side.map(|is_in| if is_in { Location::Interior } else { Location::Exterior });
        let faces = self.segments.iter().flat_map(|it| it.sides).chain([[false; 2]]);
        let all = (self.nodes.iter().map(|node| (node.locations, '0')))
            .chain(self.segments.iter().map(|it| (it.locations, '1')))
            .chain(faces.map(|side| (of_face(side), '2')));
        let mut cells = ['F'; 9];
        all.for_each(|([a, b], dimension)| cells[3 * a as usize + b as usize] = dimension);
        String::from_iter(cells).parse().expect("these are nine dimensions")
    }
}
