//! The schema that the engine discovers in the data, and the cardinality estimates that come from it.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde::Deserialize;

use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::oracle::Oracle;
use crate::support::{PREFIX, XSD};

type Type = Option<Vec<String>>;

#[derive(Deserialize)]
struct Template {
    subject_type: Type,
    predicate: String,
    object_type: Type,
    triples: usize,
    subjects: usize,
    objects: usize,
}

type Counts = BTreeMap<(Type, String, Type), [usize; 3]>;

fn found(data: &str, launch: Launch) -> (Counts, BTreeSet<Vec<String>>) {
    let folder = Folder::new();
    folder.write("data.ttl", data);
    let mut json = folder.run_on(launch, &["stats", "--templates", "--json", "-d", "data.ttl"]).json();
    let rows: Vec<Template> = serde_json::from_value(json["templates"].take()).unwrap();
    let entry = |row: Template| {
        ((row.subject_type, row.predicate, row.object_type), [row.triples, row.subjects, row.objects])
    };
    let classes = |row: &serde_json::Value| serde_json::from_value(row["classes"].clone()).unwrap();
    (rows.into_iter().map(entry).collect(), json["types"].as_array().unwrap().iter().map(classes).collect())
}

/// The expected counts for `data`, with each triple under the most specific of the templates in `found`.
fn expected(data: &str, found: &Counts, types: &BTreeSet<Vec<String>>) -> Counts {
    use oxrdf::{Term, Triple};
    let triples: Vec<Triple> = oxttl::TurtleParser::new().for_slice(data).map(Result::unwrap).collect();
    let mut classes: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for triple in triples.iter().filter(|triple| triple.predicate == oxrdf::vocab::rdf::TYPE) {
        let class = triple.object.to_string().trim_matches(['<', '>']).into();
        classes.entry(triple.subject.to_string()).or_default().insert(class);
    }
    let type_of = |term: Term| {
        if let Term::Literal(literal) = term {
            return Some(vec![literal.datatype().as_str().into()]);
        }
        let own: Vec<String> = classes.get(&term.to_string()).into_iter().flatten().cloned().collect();
        (own.is_empty() || types.contains(&own)).then_some(own)
    };
    let mut pairs: BTreeMap<_, BTreeSet<(String, String)>> = BTreeMap::new();
    for Triple { subject, predicate, object } in triples {
        let (pair, predicate) = ((subject.to_string(), object.to_string()), predicate.into_string());
        let (subject, object) = (type_of(subject.into()), type_of(object));
        let keys = [(subject.clone(), object), (subject, None), (None, None)];
        let keys = keys.map(|(subject, object)| (subject, predicate.clone(), object));
        let key = keys.iter().find(|key| found.contains_key(key)).unwrap_or(&keys[0]);
        pairs.entry(key.clone()).or_default().insert(pair);
    }
    let counts = |pairs: BTreeSet<(String, String)>| {
        let (subjects, objects): (BTreeSet<_>, BTreeSet<_>) = pairs.iter().cloned().unzip();
        [pairs.len(), subjects.len(), objects.len()]
    };
    pairs.into_iter().map(|(key, pairs)| (key, counts(pairs))).collect()
}

fn random_data(rng: &mut Rng, vertices: usize, classes: usize) -> String {
    let mut data = format!("{PREFIX} {XSD}\n");
    for vertex in 0..vertices {
        (0..rng.usize(..3)).for_each(|_| data += &format!(":v{vertex} a :C{} .\n", rng.usize(..classes)));
        for _ in 0..3 {
            let n = rng.usize(..vertices);
            let object = match rng.u8(..12) {
                0 => format!("'{n}'"),
                1 => format!("'{n}'@en"),
                2 => format!("{n}"),
                3 => format!("0{n}"),
                4 => format!("{n}.5"),
                5 => "true".into(),
                6 => format!("_:b{n}"),
                _ => format!(":v{n}"),
            };
            data += &format!(":v{vertex} :p{} {object} .\n", rng.usize(..3));
        }
    }
    data
}

/// The students of DiploCloud's first figures. One is an assistant too, and so has the virtual type of section 3.4.
#[test]
fn students_have_the_templates_of_the_paper() {
    let folder = Folder::new();
    let data = ":s1 a :Student ; :id 1 ; :firstName 'Ada' ; :takes :c1, :c2 .
        :s2 a :Student ; :id 2 ; :firstName 'Ada' ; :takes :c1 .
        :s3 a :Student, :Assistant ; :takes :c1 . :c1 a :Course . :c2 a :Course .";
    folder.write("data.ttl", format!("{PREFIX} {data}"));
    let text = folder.run(&["stats", "--templates", "-d", "data.ttl"]).text();
    let lines: Vec<String> =
        text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect();
    let expected = [
        "instances type",
        "2 <…Course>",
        "2 <…Student>",
        "1 <…Assistant>+<…Student>",
        "",
        "triples subjects objects template",
        "3 2 2 <…Student> <…takes> <…Course>",
        "2 1 2 <…Assistant>+<…Student> <…type> untyped",
        "2 2 1 <…Course> <…type> untyped",
        "2 2 1 <…Student> <…firstName> <…string>",
        "2 2 2 <…Student> <…id> <…integer>",
        "2 2 1 <…Student> <…type> untyped",
        "1 1 1 <…Assistant>+<…Student> <…takes> <…Course>",
    ];
    // An IRI directly under a host is not abbreviated.
    let lines: Vec<String> = lines.iter().map(|line| line.replace("http://example.org/", "…")).collect();
    assert_eq!(lines, expected);
}

#[test]
fn counts_are_exact_at_any_number_of_workers() {
    let data = random_data(&mut Rng::with_seed(1), 1500, 4);
    for launch in Launch::threads_and_mpi().chain([Threads(1), Threads(7)]) {
        let (found, types) = found(&data, launch);
        assert!(found.keys().all(|(subject, _, object)| subject.is_some() && object.is_some()));
        assert_eq!(found, expected(&data, &found, &types), "{launch:?}");
    }
    assert!(found("", Threads(2)).0.is_empty());
}

#[test]
fn wildcards_keep_mixed_data_to_few_templates() {
    let data = random_data(&mut Rng::with_seed(2), 9000, 100);
    let (found, types) = found(&data, Threads(3));
    let with = |subject: bool, object: bool| {
        found.keys().filter(|key| (key.0.is_some(), key.2.is_some()) == (subject, object)).count()
    };
    assert!(with(true, true) > 500 && with(true, false) > 100 && with(false, false) > 0);
    assert!(found.len() <= 2 * 4096 + 4 && types.len() <= 1024);
    assert!(found == expected(&data, &found, &types));
}

/// Students and professors read books and papers, but hardly any professor reads a book.
fn readers() -> String {
    let mut data = format!("{PREFIX}\n:professor0 :reads :book0 .\n");
    for n in 0..1000 {
        data += &format!(
            ":student{n} a :Student ; :reads :book{n} . :book{n} a :Book .
             :professor{n} a :Professor ; :reads :paper{n} . :paper{n} a :Paper .\n"
        );
    }
    data
}

fn readers_of(person: &str, work: &str) -> String {
    format!("{PREFIX} SELECT * {{ ?x a :{person} ; :reads ?y . ?y a :{work} }}")
}

#[test]
fn templates_correct_the_estimate_of_a_typed_join() {
    let folder = Folder::new();
    folder.write("data.ttl", readers());
    let explain = [readers_of("Professor", "Book"), readers_of("Student", "Book")];
    let explain = explain.map(|query| format!(".explain {query};\n")).concat();
    let text =
        folder.run_with_input(Threads(3), &["data.ttl"], &format!("{explain}.templates\n{explain}")).text();
    let last_estimate = |plan: &str| -> f64 {
        let figure = plan.rsplit_once("[estimated ").unwrap_or_else(|| panic!("{plan}")).1;
        figure.split(' ').next().unwrap().replace(',', "").parse().unwrap()
    };
    let estimates: Vec<f64> = text.split("estimated cost").skip(1).map(last_estimate).collect();
    // Estimates are rounded up. The true cardinalities are 1 and 1,000.
    let is_near = |(found, wanted): (&f64, f64)| (wanted..=wanted + 1.0).contains(found);
    assert!(estimates.len() == 4 && estimates.iter().zip([500.0, 500.0, 1.0, 1000.0]).all(is_near), "{text}");
}

#[test]
fn templates_come_at_the_same_query_in_every_replay_and_decide_no_answer() {
    let (folder, data) = (Folder::new(), readers());
    folder.write("data.ttl", &data);
    let query = readers_of("Student", "Paper");
    let mut cases = vec![Oracle::new(&data).expect(&query); 150];
    let options = ["-d", "data.ttl", "--hot-threshold", "100000"];
    let surveys = |cases: &[_]| {
        let report = folder.assert_answers(Threads(3), &options, cases);
        Vec::from_iter((0..cases.len()).filter(|&at| report.queries[at].adapt_bytes > 0))
    };
    let first = surveys(&cases);
    assert!(first.len() == 1 && first[0] > 10, "{first:?}");
    cases.truncate(first[0] + 2);
    assert_eq!(surveys(&cases), first);

    // The templates say that no student reads a paper.
    let script = format!(".templates\n{PREFIX} INSERT DATA {{ :student1 :reads :paper7 }};\n{query};\n");
    assert!(folder.run_with_input(Threads(3), &["data.ttl"], &script).text().contains("paper7"));
}
