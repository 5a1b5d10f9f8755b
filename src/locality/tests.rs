//! The placement algorithms on the examples of the SHAPE and path partitioning papers. Tests that need several workers
//! are among the engine's.

use futures_executor::block_on;

use super::paths::approximate;
use super::paths::bottom_up_merging::PathGroups;
use super::paths::start_vertices::start_vertices;
use super::paths::vertex_weights::weights;
use super::placement::superstep::Supersteps;
use super::placement::vertex_graph::VertexGraph;
use super::shape::uri_hierarchy;
use crate::term::{Id, Kind};

/// Figure 3(a) of the path partitioning paper, as its Examples 1, 3, 5 and 6 determine it. They leave open where the
/// edges from v3 and v7 enter the cycle of v5, v8 and v9.
const EDGES: [[u32; 2]; 12] =
    [[1, 4], [2, 4], [4, 5], [4, 9], [5, 9], [9, 8], [8, 5], [3, 5], [6, 7], [7, 10], [10, 6], [7, 8]];

fn vertex(number: u32) -> Id {
    Id::stored(Kind::Iri, 0, number)
}

fn graph(edges: &[[u32; 2]]) -> VertexGraph {
    let triples = edges.iter().map(|&[from, to]| [vertex(from), vertex(0), vertex(to)]);
    let vertices = edges.as_flattened().iter().max().unwrap() + 1;
    block_on(VertexGraph::new(Supersteps::single(), [vertices as usize, 0], triples, &[], true)).unwrap()
}

#[test]
fn the_start_vertices_are_the_sources_and_one_vertex_of_the_cycle_that_has_none() {
    let starts = block_on(start_vertices(&graph(&EDGES))).unwrap();
    assert!(matches!(starts[..], [1, 2, 3, 6 | 7 | 10]), "{starts:?}");
}

#[test]
fn every_vertex_with_an_edge_is_below_a_start_and_no_start_is_below_another() {
    let rng = &mut fastrand::Rng::with_seed(8);
    for _ in 0..300 {
        let edges: Vec<_> = (0..rng.usize(1..40)).map(|_| [rng.u32(1..20), rng.u32(1..20)]).collect();
        let below = |start: usize| {
            let mut all = vec![start as u32];
            while let Some(next) = edges.iter().find(|[from, to]| all.contains(from) && !all.contains(to)) {
                all.push(next[1]);
            }
            all
        };
        let starts = block_on(start_vertices(&graph(&edges))).unwrap();
        let reached: Vec<u32> = starts.iter().flat_map(|&start| below(start)).collect();
        assert!(edges.iter().all(|edge| reached.contains(&edge[0])), "{edges:?}");
        let times = |start: &usize| reached.iter().filter(|&&vertex| vertex == *start as u32).count();
        assert!(starts.iter().all(|start| times(start) == 1), "{edges:?}");
    }
}

#[test]
fn the_approximate_algorithm_parts_the_seven_paths_as_in_example_3() {
    let paths = approximate::paths(&[1, 2, 3, 6].map(vertex), &EDGES.map(|edge| edge.map(vertex))).unwrap();
    let through = |number| paths.iter().filter(|path| path.contains(&vertex(number))).count();
    assert_eq!([1, 2, 3, 4, 5, 6, 7, 8, 9, 10].map(through), [2, 2, 1, 4, 6, 2, 2, 6, 6, 1]);
    assert!(paths.contains(&[1, 4, 9, 8, 5, 9].map(vertex).to_vec()));
    let workers = approximate::partition(&paths, 2).unwrap();
    let with_first: Vec<bool> = workers.iter().map(|&worker| worker == workers[0]).collect();
    assert_eq!(with_first, [true, true, true, true, false, false, false]);
}

#[test]
fn bottom_up_merging_groups_the_start_vertices_as_in_example_7() {
    let (graph, starts) = (graph(&EDGES), [1, 2, 3, 6]);
    let weights = block_on(weights(&graph)).unwrap();
    // The path partitioning paper limits a group by its start vertices, not by its triples.
    let sizes: Vec<u64> = (0..graph.len()).map(|vertex| starts.contains(&vertex).into()).collect();
    let mut groups = PathGroups::new(&graph, &starts, &sizes);
    block_on(groups.merge_all(&weights, 2)).unwrap();
    let group = |start: usize| {
        (1..graph.len())
            .filter(|&at| groups.representatives[at] == groups.representatives[start])
            .collect::<Vec<_>>()
    };
    let expected: [Vec<usize>; 3] = [vec![1, 2, 4], vec![3], vec![6, 7, 10]];
    assert_eq!([1, 3, 6].map(group), expected);
    let owners = block_on(groups.assign(4, 2)).unwrap();
    assert!(owners[1] == owners[2] && owners[3] == owners[6] && owners[1] != owners[3], "{owners:?}");
}

#[test]
fn an_iri_has_the_hierarchy_of_shapes_example() {
    let parts = |iri| uri_hierarchy::hierarchy(iri).collect::<Vec<_>>().join(" ");
    assert_eq!(
        parts("http://www.Department1.University2.edu/FullProfessor2/Publication14"),
        "edu University2 Department1 FullProfessor2 Publication14"
    );
    assert_eq!(parts("https://example.org/a#b"), "org example a b");
    assert_eq!(parts("urn:isbn:123"), "urn isbn 123");
}
