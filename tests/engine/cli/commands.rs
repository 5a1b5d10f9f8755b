//! `query`, `explain` and `stats`, and the formats of results.

use sparesults::QueryResultsFormat;

use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::oracle::Oracle;
use crate::support::{ACADEMIC, ADVISEES, PREFIX};

const AWKWARD: &str = r#"PREFIX : <http://example.org/>
    :a :p "a, \"b\"\n<c> & \\d\t", "naïve 猫"@fr, 1, 01, -1.50, 1e3, true, "x"^^:type, "", _:b, <http://a/?b&c> ."#;

fn formatted(data: &str, query: &str, format: &str) -> String {
    let folder = Folder::new();
    folder.write("data.ttl", format!("{PREFIX}\n{data}"));
    folder.run(&["query", "-d", "data.ttl", "--format", format, "-e", &format!("{PREFIX} {query}")]).text()
}

#[test]
fn tsv_json_and_xml_keep_every_term() {
    let oracle = Oracle::new(AWKWARD);
    for query in
        ["SELECT ?o ?unbound ?s { ?s :p ?o }", "SELECT * { ?s :q ?o }", "ASK { :a :p 1 }", "ASK { :a :p 2 }"]
    {
        let expected = oracle.expect(&format!("{PREFIX} {query}"));
        for name in ["tsv", "json", "xml"] {
            let format = QueryResultsFormat::from_extension(name).unwrap();
            expected.assert_met_by(&Answer::parse(&formatted(AWKWARD, query, name), format), name);
        }
    }
}

#[test]
fn csv_gives_bare_values_and_quotes_where_it_must() {
    let csv =
        formatted(r#":a :p "x, \"y\""@en ; :q 01 ."#, "SELECT ?s ?p ?none ?q { ?s :p ?p ; :q ?q }", "csv");
    assert_eq!(csv, "s,p,none,q\r\nhttp://example.org/a,\"x, \"\"y\"\"\",,01\r\n");
}

#[test]
fn table_aligns_its_columns_by_width_on_screen() {
    let table = formatted(":a :p '猫猫' ; :q 7 .", "SELECT ?p ?s ?q { ?s :p ?p ; :q ?q }", "table");
    let lines = [
        "?p     | ?s                     | ?q",
        "-------+------------------------+---",
        "\"猫猫\" | <http://example.org/a> | 7",
    ];
    assert_eq!(Vec::from_iter(table.lines()), lines);
}

#[test]
fn a_query_comes_from_a_file_an_argument_or_standard_input() {
    let (folder, query) = (Folder::new(), std::fs::read_to_string(ADVISEES).unwrap());
    let expected = Oracle::new(&std::fs::read_to_string(ACADEMIC).unwrap()).expect(&query);
    assert_eq!(expected.rows, 4);
    // A job with a single rank falls back to threads.
    for launch in Launch::available([Threads(2), Mpi(3), Mpi(1)]) {
        for source in [&[ADVISEES][..], &["-e", &query], &["-"]] {
            let outcome =
                folder.run_with_input(launch, &[&["query", "-d", ACADEMIC], source].concat(), &query);
            expected.assert_met_by(&outcome.answer(), &format!("{source:?} on {launch:?}"));
        }
    }
}

#[test]
fn output_goes_to_the_named_file_and_nowhere_else() {
    for launch in Launch::threads_and_mpi() {
        let folder = Folder::new();
        let outcome = folder.run_on(launch, &["query", "-q", "-d", ACADEMIC, ADVISEES, "-o", "out.tsv"]);
        assert_eq!((outcome.text().as_str(), outcome.stderr.as_str()), ("", ""));
        assert_eq!(Answer::from_tsv(&folder.read("out.tsv")).len(), 4);
    }
}

#[test]
fn stats_count_triples_and_predicates() {
    for launch in Launch::threads_and_mpi() {
        let stats = Folder::new().run_on(launch, &["stats", "--json", "-d", ACADEMIC]).json();
        assert_eq!([&stats["workers"], &stats["triples"], &stats["predicates"]], [2, 14, 5]);
        let shares = stats["worker_triples"].as_array().unwrap();
        assert_eq!(shares.iter().map(|share| share.as_u64().unwrap()).sum::<u64>(), 14);
        let rows = stats["predicate_statistics"].as_array().unwrap();
        let advisor = rows.iter().find(|row| row["predicate"] == "http://example.org/advisor").unwrap();
        assert_eq!([&advisor["triples"], &advisor["subjects"], &advisor["objects"]], [4, 3, 2]);
    }
    let text = Folder::new().run(&["stats", "-d", ACADEMIC]).text();
    assert!(text.starts_with("triples     14\n") && text.contains("<http://example.org/advisor>"), "{text}");
}

#[test]
fn analyze_puts_actual_figures_beside_the_estimates() {
    for launch in Launch::threads_and_mpi() {
        let explain = |more: &[&str]| {
            Folder::new().run_on(launch, &[&["explain", "-d", ACADEMIC, ADVISEES], more].concat()).text()
        };
        let (plain, analyzed) = (explain(&[]), explain(&["--analyze"]));
        assert!(plain.contains("[estimated ") && !plain.contains("actual"), "{plain}");
        assert!(analyzed.contains(" rows; actual 4 rows, "), "{analyzed}");
        assert!(analyzed.lines().last().unwrap().starts_with("total: 4 rows, "), "{analyzed}");
    }
}

#[test]
fn data_is_loaded_from_both_sides_of_the_command() {
    let folder = Folder::new();
    for name in ["a", "b", "c", "d"] {
        folder.write(&format!("{name}.nt"), format!("<a:{name}> <a:p> <a:o> .\n"));
    }
    for launch in Launch::threads_and_mpi() {
        let args = ["a.nt", "-d", "b.nt", "stats", "--json", "-d", "c.nt", "--data", "d.nt"];
        assert_eq!(folder.run_on(launch, &args).json()["triples"], 4);
    }
    folder.run(&["--adapt", "off", "stats", "--adapt", "patterns"]).assert_failure(2, "not both");
}

#[test]
fn xml_escapes_a_carriage_return() {
    let xml = formatted(r#":a :p "a\rb\r\n\rc" ."#, "SELECT ?o { ?s ?p ?o }", "xml");
    assert!(xml.contains("<literal>a&#13;b&#13;\n&#13;c</literal>"), "{xml}");
}

#[test]
fn xml_refuses_a_character_that_it_cannot_hold() {
    let folder = Folder::new();
    for code in ["0000", "0001", "001F", "FFFF"] {
        folder.write("data.nt", format!("<a:s> <a:p> \"a\\u{code}\" .\n"));
        let outcome =
            folder.run(&["query", "-d", "data.nt", "--format", "xml", "-e", "SELECT * { ?s ?p ?o }"]);
        outcome
            .assert_failure(1, &format!("?o has the character U+{code}"))
            .assert_failure(1, "help: use another");
        assert!(!outcome.stdout.contains("<literal>"), "{}", outcome.stdout);
    }
}

#[test]
fn output_through_a_link_replaces_its_target_only_on_success() {
    let folder = Folder::new();
    folder.write("real/answer", "precious");
    for (target, link) in
        [("answer", "real/near"), ("real/near", "far"), ("real/new", "dangling"), ("loop", "loop")]
    {
        std::os::unix::fs::symlink(target, folder.path(link)).unwrap();
    }
    let ask = |data, link| folder.run(&["query", "-d", data, "-e", "ASK {}", "-o", link]);
    for link in ["far", "dangling"] {
        ask("absent.nt", link).assert_failure(1, "error: absent.nt");
    }
    assert_eq!(folder.read("real/answer"), "precious");
    assert_eq!(folder.path("real").read_dir().unwrap().count(), 2);
    for (link, target) in [("far", "real/answer"), ("dangling", "real/new")] {
        ask(ACADEMIC, link).assert_success();
        assert_eq!((folder.read(target).as_str(), folder.path(link).is_symlink()), ("true\n", true));
    }
    ask(ACADEMIC, "loop").assert_failure(1, "error: loop: ");
}

#[test]
fn dev_stdout_is_written_directly_even_when_it_is_a_file() {
    let (folder, args) = (Folder::new(), ["query", "-e", "ASK {}", "-o", "/dev/stdout"]);
    assert_eq!(folder.run(&args).text(), "true\n");
    let log = std::fs::File::options().append(true).open(folder.write("log", "earlier\n")).unwrap();
    assert!(folder.command(Threads(2), &args).stdout(log).output().unwrap().status.success());
    assert_eq!(folder.read("log"), "earlier\ntrue\n");
}

#[test]
fn a_format_that_has_no_effect_gets_a_warning() {
    for (command, warnings) in [(&["replay", ADVISEES][..], 1), (&["stats"], 1), (&["query", ADVISEES], 0)] {
        let outcome = Folder::new().run(&[command, &["--format", "json"]].concat());
        assert_eq!(outcome.assert_success().stderr.matches("warning: --format is ignored").count(), warnings);
    }
}

#[test]
fn the_help_of_every_command_has_the_data_options() {
    for call in [&["--help"][..], &["stats", "--help"]] {
        let help = Folder::new().run(call).text();
        assert!(help.contains("--data <PATH>") && help.contains("by extension, else by content"), "{help}");
    }
}

#[test]
fn select_can_use_the_result_of_an_earlier_aggregate() {
    let query = "SELECT (COUNT(*) AS ?n) (?n * 2 AS ?m) (BOUND(?n) && ?m > ?n AS ?more) { VALUES ?x { 1 2 3 } } ORDER BY ?n";
    assert_eq!(Folder::new().run(&["query", "-e", query]).text(), "?n\t?m\t?more\n3\t6\ttrue\n");
}

#[test]
fn group_by_can_rename_a_variable() {
    let run = |query: &str| {
        Folder::new().run(&[
            "query",
            "-e",
            &query.replace("ROWS", "VALUES (?x ?y) { (1 5) (1 6) (UNDEF 7) }"),
        ])
    };
    for key in ["(?x AS ?k)", "( (($x)) # why\n as ?k )", "(BOUND(?y) AS ?b) ?none (?x AS ?k)"] {
        let query = format!("SELECT ?k (COUNT(*) AS ?n) {{ ROWS }} GROUP BY {key} ORDER BY ?k");
        assert_eq!(run(&query).text(), "?k\t?n\n\t1\n1\t2\n", "{key}");
    }
    let inner = "SELECT (COUNT(*) AS ?n) { ROWS } GROUP BY (?x AS ?k) HAVING(BOUND(?k))";
    assert_eq!(run(&format!("SELECT ?m {{ {{ {inner} }} BIND(?n AS ?m) }}")).text(), "?m\n2\n");
    run("SELECT ?x { ROWS } GROUP BY (?x AS ?k)").assert_failure(1, "neither grouped nor aggregated");
}

#[test]
fn a_replay_tells_the_copies_that_its_last_update_left() {
    let folder = Folder::new();
    let chain = |n| format!("<a:s{n}> <a:p> <a:o{n}> .\n<a:o{n}> <a:q> <a:z> .\n");
    folder.write("data.nt", (0..50).map(chain).collect::<String>());
    for (ending, are_gone) in [("", false), ("CLEAR DEFAULT\n", true)] {
        folder.write("workload.txt", "SELECT * { ?s <a:p> ?o . ?o <a:q> ?z }\n".repeat(3) + ending);
        let call = "replay -d data.nt workload.txt --workers 2 --hot-threshold 1 --replica-budget 200%";
        let summary = folder.run(&Vec::from_iter(call.split(' '))).text();
        assert!(summary.contains("adapting took"), "{summary}");
        assert_eq!(summary.contains("left 0 copies"), are_gone, "{summary}");
    }
}

#[test]
fn rdf_xml_refuses_a_predicate_that_makes_no_element() {
    let query = "CONSTRUCT { <http://e/a> <http://e/1> <http://e/b> } {}";
    Folder::new().run(&["query", "--format", "rdf", "-e", query]).assert_failure(1, "does not end in a name");
}

#[test]
fn a_dump_has_the_format_of_its_name_or_is_refused() {
    let folder = Folder::new();
    folder.write("data.nq", "<a:s> <a:p> <a:o> <a:g> .\n");
    let dump = |name| folder.run(&["dump", "-d", "data.nq", "-o", name]);
    dump("out.trig").assert_success();
    assert_eq!(folder.run(&["stats", "--json", "-d", "out.trig"]).json()["quads"], 1);
    dump("out.ttl").assert_failure(1, "would lose");
    dump("out.rdf.gz").assert_failure(1, "would lose");
    dump("out.csv").assert_failure(2, "cannot write this format");
}

#[test]
fn bash_completes_commands_and_their_options() {
    let folder = Folder::new();
    let script = folder.write("adhash.bash", folder.run(&["completions", "bash"]).text());
    let complete = r#"source "$0"; COMP_WORDS=(adhash "$@"); COMP_CWORD=$#; _adhash adhash "${!#}" ''; echo "${COMPREPLY[*]}""#;
    for (words, expected) in [(&["adv"][..], "advise\n"), (&["serve", "--lis"], "--listen\n")] {
        let output =
            std::process::Command::new("bash").args(["-c", complete]).arg(&script).args(words).output();
        assert_eq!(String::from_utf8(output.unwrap().stdout).unwrap(), expected);
    }
}

#[test]
fn an_answer_warns_if_the_name_of_its_file_promises_another_format() {
    let folder = Folder::new();
    let warns = |options: &[&str]| {
        let outcome = folder.run(&[&["query", "-e", "SELECT (1 AS ?n) {}"], options].concat());
        outcome.assert_success().stderr.contains("whatever the file's extension")
    };
    assert!(warns(&["-o", "a.csv"]) && warns(&["-o", "a.json.gz"]));
    assert!(
        !warns(&["-o", "a.tsv"]) && !warns(&["-o", "a.txt"]) && !warns(&["-o", "a.csv", "--format", "csv"])
    );
}
