//! Each layout makes local exactly the queries that its paper says it does.

use super::{Campus, THREE_HOPS, TWO_HOPS, TWO_SOURCES};
use crate::support::PREFIX;

/// A pattern with no forward radius, like SHAPE's Figure 5(b).
const FAN_IN: &str = "?s :advisor ?p ; :takes ?c . ?t :teaches ?c ; :worksFor ?d . ?d :partOf ?u";

#[test]
fn a_query_is_local_if_its_radius_is_within_the_hops() {
    let (campus, patterns) = (Campus::new(), [TWO_HOPS, THREE_HOPS, TWO_SOURCES, FAN_IN]);
    for (copies, modes) in [
        ("none", "DDDD"),
        ("forward:1", "DDDD"),
        ("forward:2", "pDDD"),
        ("forward:3", "ppDD"),
        ("forward:8", "ppDD"),
        ("reverse:1", "pDpD"),
        ("reverse:2", "pppD"),
        ("both:1", "pDpD"),
        ("both:2", "pppD"),
        ("both:3", "pppp"),
    ] {
        assert_eq!(campus.modes(&format!("--replicate {copies}"), &patterns), modes, "{copies}");
    }
}

#[test]
fn no_hop_passes_through_a_literal_or_a_class() {
    let joins =
        ["?s :name ?n ; :takes ?c . ?b :name ?n ; :author ?p", "?p a ?class ; :teaches :c0 . ?q a ?class"];
    assert_eq!(Campus::new().modes("--replicate both:3", &joins), "DD");
}

#[test]
fn a_query_is_cut_into_the_fewest_pieces_and_of_those_the_most_even() {
    let campus = Campus::new();
    let plan = campus.explain("--replicate forward:2", FAN_IN);
    assert!(plan.contains("layout forward:2: at fewest 2 local pieces, around ?s, ?t\n"), "{plan}");
    // A piece centred on ?b would leave one pattern by itself, which is a less even split.
    let chain = "?a :advisor ?b . ?b :worksFor ?c . ?c :partOf ?d . ?d :rank ?e";
    let plan = campus.explain("--replicate forward:3", chain);
    assert!(plan.contains("at fewest 2 local pieces, around ?c, ?a\n"), "{plan}");
    let plan = campus.explain("--replicate forward:2", TWO_HOPS);
    assert!(
        plan.contains("local by forward:2") && plan.contains("at fewest 1 local piece, around ?s"),
        "{plan}"
    );
}

#[test]
fn whole_paths_are_local_and_merged_vertices_and_classes_join_their_pieces() {
    let by_class = format!("{TWO_SOURCES} . ?p a :Professor");
    let patterns = [THREE_HOPS, &by_class, "?s :advisor :p7 . ?b :author :p7", TWO_SOURCES];
    let campus = Campus::new();
    assert_eq!(campus.modes("--placement path:hash", &patterns[..2]), "pD");
    assert_eq!(campus.modes("--placement path:bm", &patterns[..1]), "p");
    assert_eq!(campus.modes("--placement path", &patterns), "pppD");
}

#[test]
fn whole_paths_make_a_search_local_that_goes_forward_from_the_pinned_vertex() {
    let searches = [
        "?s a :Student ; (:advisor|:worksFor|:partOf)+ ?x",
        "?u :rank 1 ; ^:partOf+ ?x",
        "?s :takes ?c ; (:advisor|a)+ ?x",
    ];
    assert_eq!(Campus::new().modes("--placement path:hash", &searches), "pDD");
    assert_eq!(Campus::new().modes("--replicate forward:3", &searches[..1]), "D");
}

#[test]
fn a_molecule_file_makes_just_its_paths_from_its_roots_local() {
    let campus = Campus::new();
    campus
        .folder
        .write("shapes", format!("{PREFIX}\n# Students\n:Student :advisor [:Professor] / :worksFor\n"));
    let typed = |pattern| format!("?s a :Student . ?p a :Professor . {pattern}");
    let (two, three, course) =
        (typed(TWO_HOPS), typed(THREE_HOPS), "?s a :Student ; :takes ?c . ?c a :Course");
    assert_eq!(campus.modes("--replicate molecules:shapes", &[&two, &three, TWO_HOPS, course]), "ppDD");
    assert_eq!(campus.modes("--replicate molecules:2", &[&two, &three, TWO_HOPS, course]), "pDpp");
}

#[test]
fn merging_paths_and_grouping_molecules_take_fewer_copies_than_dealing_blindly() {
    let campus = Campus::new();
    let copies =
        |options: &str| campus.run(options, &["stats", "--json"]).json()["layout_triples"].as_u64().unwrap();
    assert!(2 * copies("--placement path") < copies("--placement path:hash"));
    let molecules = |placement| copies(&format!("--placement {placement} --replicate molecules:2"));
    assert!(molecules("semantic") < molecules("round-robin"));
}
