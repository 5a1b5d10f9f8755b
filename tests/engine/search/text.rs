//! What a text search finds, and how it ranks.

use adhash::{ErrorKind, Options};

use super::{PREFIXES, engine_with, plan, rows};

const DATA: &str = r#"
    :a :label "The quick red fox"@en ; :note "Foxes were running"@en-GB .
    :b :label "Red foxes"@en . :c :label "foxes, untagged" . :d :label "Fuchs und Füchse"@de .
    :e :label "Café à ZÜRICH, Straße" . :f :label "東京都の狐"@ja . :g :label "京都"@ja .
    :h :label "les chevaux"@fr ; :size 7 ; :code "fox"^^:Code ; :see :fox .
    GRAPH :graph { :i :label "a named fox" }"#;

#[test]
fn words_phrases_and_prefixes_are_found_in_any_script() {
    for workers in [1, 3] {
        let engine = engine_with(Options::new().workers(workers), DATA);
        for (pattern, expected) in [
            ("?s text:query 'fox'", "a a b"),
            ("?s text:query 'FOXES'", "a a b c"),
            ("?s text:query 'fox*'", "a a b c"),
            ("?s text:query 'runs'", "a"),
            ("?s text:query 'fuchs'", "d"),
            ("?s text:query 'cheval'", "h"),
            ("?s text:query (:label 'red AND fox*')", "a b"),
            ("?s text:query (:label '\"red fox\"')", "a b"),
            ("?s text:query (:label '\"fox red\"')", ""),
            ("?s text:query (:label '\"quick re*\"')", "a"),
            ("?s text:query (:label 'foxes NOT red')", "c"),
            ("?s text:query (:label 'NOT (fox* OR 都 OR fuchs)')", "e h"),
            ("?s text:query 'cafe AND zurich AND strasse'", "e"),
            ("?s text:query '京都'", "f g"),
            ("?s text:query '東京'", "f"),
            ("?s text:query '都京'", ""),
            ("?s text:query 'foxes'@en-gb", "a"),
            ("?s text:query ('foxes' 'lang:en')", "a a b"),
            ("?s text:query ('foxes' 'lang:none')", "c"),
            ("?s text:query (:label 'foxes' 1 'lang:en')", "b"),
            ("?s text:query (:none 'fox')", ""),
            ("?s text:query ''", ""),
            ("?s :label ?o . ?o <bif:contains> 'red and fox'", "a b"),
            ("?o bif:contains \"'quick red'\" . ?s ?p ?o", "a"),
            ("?s :label ?o FILTER(!bif:contains(?o, 'fox* OR fuchs OR 都'))", "e h"),
            ("VALUES ?q { 'zurich' } ?s :label ?o . ?o bif:contains ?q", "e"),
            ("GRAPH ?g { ?s text:query 'fox' }", "i"),
            ("?s :note ?n ; text:query (:label 'red')", "a"),
            (":b text:query 'red' BIND(:yes AS ?s)", "yes"),
        ] {
            assert_eq!(
                rows(&engine, &format!("SELECT ?s {{ {pattern} }} ORDER BY ?s")).join(" "),
                expected,
                "{pattern}"
            );
        }
    }
}

#[test]
fn scores_are_bm25_of_the_present_data_at_any_number_of_workers() {
    let labels = ["red fox", "red red hen house", "fox", "a blue whale", "red fox", "fox and a red fox cub"];
    let bm25 = |label: &str| {
        let length = |label: &str| label.split(' ').count() as f64;
        let mean = labels.iter().map(|label| length(label)).sum::<f64>() / 6.0;
        let of_word = |word: &str| {
            let count = |label: &str| label.split(' ').filter(|own| *own == word).count() as f64;
            let having = labels.iter().filter(|label| count(label) > 0.0).count() as f64;
            let rarity = (1.0 + (6.0 - having + 0.5) / (having + 0.5)).ln();
            rarity * count(label) * 2.2 / (count(label) + 1.2 * (0.25 + 0.75 * length(label) / mean))
        };
        of_word("red") + of_word("fox")
    };
    let data = String::from_iter(
        labels.iter().enumerate().map(|(n, label)| format!(":s{n} :label '{label}' ; :other 'red' . ")),
    );
    let extra = String::from_iter((0..2000).map(|n| format!(":x{n} :label 'fox {n}' . ")));
    let query = "SELECT * { (?s ?score ?text) text:query (:label 'red fox') } ORDER BY DESC(?score) ?s";
    let answers = [1, 2, 5].map(|workers| {
        let engine = engine_with(Options::new().workers(workers), &format!("{data} {extra}"));
        for _ in 0..3 {
            assert_eq!(rows(&engine, query).len(), 2005);
        }
        engine.update(&format!("{PREFIXES} DELETE DATA {{ :x1 :label 'fox 1' }}")).unwrap();
        let with_delta = rows(&engine, query);
        engine.update(&format!("{PREFIXES} DELETE DATA {{ {extra} }}")).unwrap();
        assert_eq!(
            rows(&engine, "SELECT ?s { ?s text:query (:label 'red fox' 3) } ORDER BY ?s"),
            ["s0", "s4", "s5"]
        );
        assert_eq!(rows(&engine, "SELECT ?o { :s2 text:query (:label 'red fox' 3) ; :other ?o }"), [""; 0]);
        (with_delta, rows(&engine, query))
    });
    let fresh = engine_with(Options::new(), &format!("{data} {}", extra.replace(":x1 :label 'fox 1' .", "")));
    assert!(answers.iter().all(|answer| *answer == answers[0]) && answers[0].0 == rows(&fresh, query));
    assert_eq!(answers[0].1.len(), 5);
    for row in &answers[0].1 {
        let [_, score, label] = Vec::from_iter(row.splitn(3, ' '))[..] else { panic!("{row}") };
        assert!((score.parse::<f64>().unwrap() - bm25(label)).abs() < 1e-6, "{row}: {}", bm25(label));
    }
}

#[test]
fn the_planner_starts_from_the_search_or_filters_by_cost() {
    let data =
        String::from_iter((0..3000).map(|n| format!(":s{n} :label 'common w{n}' ; :in :group{} . ", n / 3)));
    let engine = engine_with(Options::new().workers(2), &data);
    let few = plan(&engine, "SELECT * { ?s :in :group1 ; text:query (:label 'common') }");
    assert!(
        few.contains("filter text:matches") && engine.statistics().unwrap().text_index_bytes == 0,
        "{few}"
    );
    let rare = plan(&engine, "SELECT * { ?s :in ?group ; text:query (:label 'w7') }");
    assert!(rare.contains("search in the text index") && !rare.contains("filter"), "{rare}");
    assert!(engine.statistics().unwrap().text_index_bytes > 0);
    let values =
        plan(&engine, "SELECT * { VALUES ?group { :group1 } ?s :in ?group ; text:query (:label 'common') }");
    assert!(values.contains("filter text:matches"), "{values}");
}

#[test]
fn a_bad_search_is_an_error_that_says_why() {
    let engine = engine_with(Options::new(), DATA);
    for (pattern, message) in [
        ("?s text:query 'red AND'", "a word is missing at its end"),
        ("?s text:query '(red'", "a ( is never closed"),
        ("?s text:query 'r*d'", "a * can only follow"),
        ("?s text:query ?q", "takes only constants"),
        ("?s text:query (:label)", "needs a string"),
        ("?s text:query (:label 'a' -1)", "a whole number"),
        ("(?s 1) text:query 'a'", "to variables"),
        ("(?s ?s) text:query 'a'", "a new variable for its score"),
        ("?s :label ?o . ?o bif:contains 7", "it is no string"),
        ("?s :label [ bif:contains 'a' ]", "takes a variable and a string"),
    ] {
        let error = engine.query(&format!("{PREFIXES} ASK {{ {pattern} }}")).unwrap_err();
        assert!(
            error.kind() == ErrorKind::Syntax && error.to_string().contains(message),
            "{pattern}: {error}"
        );
    }
}

#[test]
fn the_word_itself_ranks_above_one_with_its_stem() {
    let engine = engine_with(Options::new(), ":a :label 'Athen'@de . :b :label 'Athens'@en .");
    assert_eq!(
        rows(&engine, "SELECT ?s { (?s ?score) text:query 'athens' } ORDER BY DESC(?score) ?s"),
        ["b", "a"]
    );
}

#[test]
fn a_search_that_is_not_made_has_a_warning() {
    let warnings = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
    let noted = warnings.clone();
    let options = Options::new().on_warning(move |warning| noted.lock().unwrap().push(warning.to_string()));
    let engine = engine_with(options, DATA);
    for (query, message) in [
        ("ASK { ?s :label ?o { ?o bif:contains 'red' } }", "no pattern in its group binds ?o"),
        ("ASK { ?s :label ?o MINUS { ?o bif:contains 'red' } }", "no pattern in its group binds ?o"),
        ("CONSTRUCT WHERE { ?s :label ?o . ?o bif:contains 'red' }", "an ordinary predicate here"),
        ("ASK { ?s <http://jena.apache.org/spatial#nearby> (1 2 3) }", "an ordinary predicate here"),
        ("ASK { ?s :label ?o FILTER EXISTS { ?o bif:contains 'red' } }", ""),
        ("ASK { ?s :label ?o OPTIONAL { ?o bif:contains 'red' } }", ""),
        ("ASK { ?s text:query 'red' ; :label ?o . ?o bif:contains 'fox' }", ""),
    ] {
        engine.query(&format!("{PREFIXES} {query}")).unwrap();
        let warned = std::mem::take(&mut *warnings.lock().unwrap()).join("\n");
        assert!(warned.contains(message) && warned.is_empty() == message.is_empty(), "{query}: {warned}");
    }
}
