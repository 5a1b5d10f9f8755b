//! Random shapes on random data: beside `pyshacl`, and as a guard beside checking everything.

use adhash::{Engine, ErrorKind, Options, ValidationReport};
use fastrand::Rng;

use crate::reasoning::{PREFIXES, open_with, update};
use crate::support::command::Folder;
use crate::support::environment::ask_python_oracle;

fn pick<'a>(rng: &mut Rng, choices: &[&'a str]) -> &'a str {
    choices[rng.usize(..choices.len())]
}

/// A random triple. The objects of `:n0` and `:n1` are numbers.
fn triple(rng: &mut Rng) -> String {
    let (x, y) = (rng.u8(..7), rng.u8(..7));
    match rng.u8(..24) {
        0 => format!(":C{} rdfs:subClassOf :C{}", rng.u8(..3), rng.u8(..3)),
        1..7 => format!(":i{x} a :C{}", rng.u8(..3)),
        7..10 => format!(":i{x} :n{} {y}", rng.u8(..2)),
        10..14 => format!(
            ":i{x} :p{} {}",
            rng.u8(..3),
            pick(rng, &["1", "2.5", "'a'", "'abc'", "'b'@en", "'c'@en", "'d'@de-ch"])
        ),
        _ => format!(":i{x} :p{} :i{y}", rng.u8(..3)),
    }
}

fn path(rng: &mut Rng, depth: u8) -> String {
    match rng.u8(..if depth == 0 { 1 } else { 12 }) {
        0 | 7.. => format!(":p{}", rng.u8(..3)),
        1 => format!("[ sh:inversePath :p{} ]", rng.u8(..3)),
        2 => format!("( {} {} )", path(rng, depth - 1), path(rng, depth - 1)),
        3 => format!("[ sh:alternativePath ( {} {} ) ]", path(rng, depth - 1), path(rng, depth - 1)),
        kind => format!(
            "[ sh:{}Path {} ]",
            ["zeroOrMore", "oneOrMore", "zeroOrOne"][usize::from(kind - 4)],
            path(rng, depth - 1)
        ),
    }
}

/// Writes a shape and those below it, and returns its name.
fn shape(rng: &mut Rng, has_path: bool, depth: u8, out: &mut Vec<String>) -> String {
    let at = out.len();
    out.push(String::new());
    let mut parts =
        vec![if has_path { format!("sh:path {}", path(rng, 2)) } else { "a sh:NodeShape".into() }];
    let mut kinds = Vec::from_iter(
        (0..rng.u8(1..3)).map(|_| rng.u8(if has_path { 0 } else { 6 }..if depth == 0 { 17 } else { 26 })),
    );
    kinds.dedup();
    for kind in kinds {
        let [first, second] = [(); 2].map(|()| rng.bool());
        let (n, mut below) =
            (rng.u8(..3), |has_path| shape(&mut rng.fork(), has_path, depth.saturating_sub(1), out));
        parts.push(match kind {
            0 => format!("sh:minCount {n}"),
            1 => format!("sh:maxCount {n}"),
            2 => "sh:uniqueLang true".into(),
            3 => format!("sh:equals :p{n}"),
            4 => format!("sh:disjoint :p{n}"),
            5 if depth > 0 => format!(
                "sh:qualifiedValueShape {} ; sh:qualified{}Count {n}",
                below(first),
                if second { "Min" } else { "Max" }
            ),
            5 | 6 => format!("sh:class :C{n}"),
            7 => format!("sh:datatype {}", ["xsd:integer", "xsd:string", "rdf:langString"][usize::from(n)]),
            8 => format!("sh:nodeKind sh:{}", ["IRI", "Literal", "BlankNodeOrIRI"][usize::from(n)]),
            9 => format!("sh:{}Length {}", if first { "min" } else { "max" }, n + 1),
            10 => format!("sh:pattern '{}'", ["^a", "[1-3]$", "b|c"][usize::from(n)]),
            11 => "sh:languageIn ( 'en' 'fr' )".into(),
            12 => format!("sh:hasValue :i{n}"),
            13 => format!("sh:in ( :i{n} :i3 :i4 1 'a' )"),
            14 => "sh:closed true ; sh:ignoredProperties ( rdf:type :p0 :n0 :n1 )".into(),
            15 => format!(
                "sh:property :S{at}a . :S{at}a sh:path :n0 ; sh:{} . :S{at} rdfs:label 'a'",
                if first { "lessThan :n1" } else { "minInclusive 3" }
            ),
            16 => format!(
                "sh:property :S{at}b . :S{at}b sh:path :n1 ; sh:maxExclusive 4 . :S{at} rdfs:label 'b'"
            ),
            17 => format!("sh:node {}", below(false)),
            18 => format!("sh:not {}", below(first)),
            19..22 => format!(
                "sh:{} ( {} {} )",
                ["and", "or", "xone"][usize::from(kind - 19)],
                below(first),
                below(second)
            ),
            _ => format!("sh:property {}", below(true)),
        });
    }
    out[at] = format!(":S{at} {} .", parts.join(" ; "));
    format!(":S{at}")
}

fn shapes(rng: &mut Rng, count: usize, has_nodes: bool) -> String {
    let mut out = Vec::new();
    for _ in 0..count {
        let (has_path, n) = (rng.bool(), rng.u8(..3));
        let name = shape(rng, has_path, 2, &mut out);
        out.push(match rng.u8(..6) {
            0 if has_nodes => format!("{name} sh:targetNode :i{n} , :absent , 1 ."),
            1 => format!("{name} sh:targetSubjectsOf :p{n} ."),
            2 => format!("{name} sh:targetObjectsOf :p{n} ; sh:targetClass :C0 ."),
            _ => format!("{name} sh:targetClass :C{n} ."),
        });
    }
    format!("{PREFIXES}{}", out.join("\n"))
}

fn lines(report: &ValidationReport) -> Vec<String> {
    let line = |result: &adhash::ValidationResult| {
        let terms = [result.focus_node(), result.source_shape(), result.component()]
            .into_iter()
            .chain(result.value());
        Vec::from_iter(terms.map(|term| term.to_string())).join(" ")
    };
    let mut lines = Vec::from_iter(report.results().iter().map(line));
    lines.sort();
    lines
}

#[test]
fn random_shapes_agree_with_pyshacl() {
    let (folder, mut cases, mut files) = (Folder::new(), Vec::new(), Vec::new());
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let (data, shapes) = (String::from_iter((0..30).map(|_| triple(rng) + " .\n")), shapes(rng, 3, true));
        folder.write(&format!("{seed}.ttl.data"), format!("{PREFIXES}{data}"));
        files.push(folder.write(&format!("{seed}.ttl"), &shapes));
        cases.push((data, shapes));
    }
    let (Some(expected), mut results) = (ask_python_oracle("with_pyshacl.py", &files), 0) else { return };
    for (seed, ((data, shapes), expected)) in cases.iter().zip(expected).enumerate() {
        let found = lines(
            &open_with(Options::new().workers([1, 2, 5][seed % 3]), data).validate(&files[seed]).unwrap(),
        );
        let mut expected = Vec::from_iter(expected.lines());
        expected.sort_unstable();
        assert_eq!(found, expected, "seed {seed}\n{shapes}\n{data}");
        results += found.len();
    }
    assert!(results > 1000, "{results}");
}

#[test]
fn the_guard_refuses_just_the_updates_after_which_checking_everything_finds_results() {
    let (folder, mut outcomes) = (Folder::new(), [0, 0]);
    for seed in 0..80 {
        let rng = &mut Rng::with_seed(seed);
        let shapes = shapes(rng, 1, false);
        let (file, rule) = (
            folder.write("shapes.ttl", &shapes),
            format!("{PREFIXES}CONSTRUCT {{ ?y :p1 ?x }} {{ ?x :p2 ?y }}"),
        );
        let options = Options::new().workers(1 + seed as usize % 3);
        let options = if seed % 4 == 0 { options.rules("inverse.rq", &rule) } else { options };
        let (guarded, plain) =
            (Engine::open(options.clone().shapes(&file)).unwrap(), Engine::open(options).unwrap());
        let mut held: Vec<String> = Vec::new();
        for _ in 0..50 {
            let triple =
                rng.choice(&held).filter(|_| rng.u8(..4) == 0).cloned().unwrap_or_else(|| triple(rng));
            let [verb, undo] =
                if held.contains(&triple) { ["DELETE", "INSERT"] } else { ["INSERT", "DELETE"] };
            update(&plain, &format!("{verb} DATA {{ {triple} }}"));
            let (report, mut turtle) = (plain.validate(&file).unwrap(), Vec::new());
            report.write(adhash::ResultFormat::Turtle, &mut turtle).unwrap();
            let refusal = guarded.update(&format!("{PREFIXES}{verb} DATA {{ {triple} }}")).err();
            let context = format!("seed {seed}: {verb} {triple}\n{shapes}\n{held:#?}\n{report}");
            assert_eq!(
                refusal.as_ref().map(adhash::Error::kind),
                (!report.conforms()).then_some(ErrorKind::Invalid),
                "{context}"
            );
            outcomes[usize::from(refusal.is_some())] += 1;
            if let Some(refusal) = refusal {
                // The blank nodes of a path are numbered alike in both, as the results have the same order.
                assert_eq!(refusal.report().unwrap(), String::from_utf8(turtle).unwrap(), "{context}");
                update(&plain, &format!("{undo} DATA {{ {triple} }}"));
            } else if verb == "INSERT" {
                held.push(triple);
            } else {
                held.retain(|other| *other != triple);
            }
        }
    }
    assert!(outcomes.iter().all(|&count| count > 200), "{outcomes:?}");
}
