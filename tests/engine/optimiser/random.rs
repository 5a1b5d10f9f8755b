//! Random paths and counts, against the oracle.

use fastrand::Rng;

use super::{assert_answers, expect_all, select};
use crate::support::PREFIX;

/// A small dense graph, with a copy of a part of it in each of two named graphs.
fn random_graph(rng: &mut Rng) -> String {
    let mut triples = |count| -> String {
        (0..count)
            .map(|_| format!(":v{} :{} :v{} .\n", rng.u32(..9), rng.char('p'..='r'), rng.u32(..12)))
            .collect()
    };
    format!("{PREFIX}\n{} GRAPH :g {{ {} }} GRAPH :h {{ {} }}", triples(36), triples(20), triples(20))
}

fn random_path(rng: &mut Rng, depth: u32) -> String {
    match if depth == 0 { rng.u32(..8).min(1) } else { rng.u32(1..9) } {
        0 => "!(:p|:q)".into(),
        1 => format!(":{}", rng.char('p'..='s')),
        2 => format!("^({})", random_path(rng, depth - 1)),
        3..=5 => format!("({}/{})", random_path(rng, depth - 1), random_path(rng, depth - 1)),
        6 => format!("({}|{})", random_path(rng, depth - 1), random_path(rng, depth - 1)),
        _ => format!("({}){}", random_path(rng, depth - 1), ["*", "+", "?"][rng.usize(..3)]),
    }
}

#[test]
fn random_nested_paths_agree_with_the_oracle() {
    for seed in 0..4 {
        let rng = &mut Rng::with_seed(seed);
        let query = |_| {
            let path = format!("({}){}", random_path(rng, 3), ["*", "+", "+", "?"][rng.usize(..4)]);
            select(&match rng.u32(..6) {
                0 => format!("?a {path} ?b"),
                1 => format!(":v1 {path} ?b"),
                2 => format!("?a {path} :v2"),
                3 => format!("?a :p ?b . ?a {path} ?b"),
                4 => format!("?a :q ?b ; {path} :v3"),
                _ => format!("GRAPH ?g {{ ?a {path} ?b }}"),
            })
        };
        let queries = Vec::from_iter((0..60).map(query));
        let data = random_graph(rng);
        assert_answers(&data, &expect_all(&data, &queries));
    }
}

/// A group of patterns on the variables `?a` to `?c`, and on others that occur once.
fn random_group(rng: &mut Rng, depth: u32) -> String {
    let shared = |rng: &mut Rng| format!("?{}", rng.char('a'..='c'));
    let triple = |rng: &mut Rng| {
        let mut ends =
            [shared(rng), if rng.u32(..3) > 0 { format!("?x{}", rng.u32(..)) } else { shared(rng) }];
        rng.shuffle(&mut ends);
        format!("{} {} {} .", ends[0], [":p", ":q", ":r", ":p", "?p", ":q+"][rng.usize(..6)], ends[1])
    };
    let mut group: String = (0..rng.u32(1..3)).map(|_| triple(rng)).collect();
    if depth > 0 {
        let inner = random_group(rng, depth - 1);
        group += &match rng.u32(..7) {
            0 | 1 => format!("OPTIONAL {{ {inner} }}"),
            2 => format!("{{ {inner} }} UNION {{ {} }}", triple(rng)),
            3 => format!("MINUS {{ {inner} }}"),
            4 => format!("FILTER EXISTS {{ {inner} }}"),
            5 => format!("GRAPH ?g {{ {inner} }}"),
            _ => format!("{inner} FILTER(?a != :v1)"),
        };
    }
    group
}

#[test]
fn random_counts_agree_with_the_oracle() {
    for seed in 0..4 {
        let rng = &mut Rng::with_seed(seed);
        let query = |_| {
            let depth = rng.u32(..2);
            let group = random_group(rng, depth);
            select(&match rng.u32(..4) {
                0 => format!("SELECT (COUNT(*) AS ?n) {{ {group} }}"),
                1 => format!("SELECT ?a (COUNT(*) AS ?n) (COUNT(?b) AS ?m) {{ {group} }} GROUP BY ?a"),
                2 => format!("SELECT (COUNT(?c) AS ?n) (COUNT(DISTINCT ?a) AS ?m) {{ {group} }}"),
                _ => format!("SELECT DISTINCT ?b {{ {group} }}"),
            })
        };
        let queries = Vec::from_iter((0..80).map(query));
        let data = random_graph(rng);
        assert_answers(&data, &expect_all(&data, &queries));
    }
}
