//! Runs the golden scripts in `tests/golden`, which show each operator's plan and result on a little data.
//!
//! A script is plain text: blocks, separated by blank lines, each after any number of `#` comment lines.
//!
//! ```text
//! [data]
//! :ada :knows :bob .
//!
//! [query]
//! SELECT ?who { :ada :knows ?who }
//! --- plan
//! (what `adhash explain` prints)
//! --- result
//! (the rows, sorted unless the query orders them)
//! ```
//!
//! - `[data]` holds TriG, and `[data] PATH` reads a file of the project. Either replaces the data before it.
//! - `[query] OPTIONS` passes options to the command. `--adapt` is `off` unless it is among them.
//! - `[query no-oracle]` is for a query that `spareval` answers wrongly. Its comment should say how.
//!
//! The prefixes `:` and `xsd:` are predeclared. `ADHASH_UPDATE_GOLDEN=1` rewrites the plans and results. Even then,
//! a result must agree with the oracle, and be the same on every number of workers.

use std::path::{Path, PathBuf};
use std::{env, fs};

use oxrdfio::RdfFormat;
use spargebra::{Query, SparqlParser};

use crate::support::answer::Answer;
use crate::support::command::Folder;
use crate::support::launch::Launch::Threads;
use crate::support::oracle::Oracle;
use crate::support::{PREFIX, XSD};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");
const UPDATE: &str = "ADHASH_UPDATE_GOLDEN";
const PLAN: &str = "--- plan";
const RESULT: &str = "--- result";
/// The number of workers in the recorded plans.
const PLAN_WORKERS: usize = 2;
const RESULT_WORKERS: [usize; 3] = [1, 2, 3];

/// Runs the blocks of one script in order.
struct ScriptRunner {
    name: String,
    /// Holds `data.trig`.
    folder: Folder,
    oracle: Oracle,
}

impl ScriptRunner {
    fn new(name: String) -> Self {
        Self { name, folder: Folder::new(), oracle: Oracle::new("") }
    }

    /// Runs a block, and returns it with its output brought up to date.
    fn run(&mut self, block: &str) -> String {
        let input: Vec<&str> = block.lines().take_while(|line| *line != PLAN).collect();
        let Some(start) = input.iter().position(|line| !line.starts_with('#')) else { return block.into() };
        let body = format!("{PREFIX} {XSD}\n{}", input[start + 1..].join("\n"));
        let mut updated = input.join("\n");
        match input[start].split_once(']') {
            Some(("[data", "")) => self.load(&body),
            Some(("[data", path)) => {
                self.load(&fs::read_to_string(Path::new(ROOT).join(path.trim())).unwrap())
            }
            Some(("[query", options)) => updated += &self.query(&body, options, true),
            Some(("[query no-oracle", options)) => updated += &self.query(&body, options, false),
            _ => panic!("{}: a block starts with [data] or [query], not {:?}", self.name, input[start]),
        }
        updated
    }

    fn load(&mut self, trig: &str) {
        self.folder.write("data.trig", trig);
        self.oracle = Oracle::new(trig).unoptimised();
    }

    /// Checks a query's answers, and returns the sections with its plan and its result.
    fn query(&self, query: &str, options: &str, uses_oracle: bool) -> String {
        let mut args = vec!["-d", "data.trig", "-e", query];
        args.extend(options.split_whitespace());
        if !args.contains(&"--adapt") {
            args.extend(["--adapt", "off"]);
        }
        let run =
            |command, workers| self.folder.run_on(Threads(workers), &[&[command], &args[..]].concat()).text();

        let form = ResultForm::of(query);
        let expected = uses_oracle.then(|| self.oracle.expect(query));
        let results = RESULT_WORKERS.map(|workers| {
            let output = run("query", workers);
            if let Some(expected) = &expected {
                expected.assert_met_by(&form.parse(&output), &format!("{} on {workers} workers", self.name));
            }
            form.render(&output)
        });
        assert!(
            results.iter().all(|result| *result == results[0]),
            "{}: {query}\ndiffers on {RESULT_WORKERS:?} workers: {results:#?}",
            self.name
        );

        // The estimated cost is left out, so that tuning the cost model changes only the plans that it should.
        let plan = run("explain", PLAN_WORKERS);
        let plan: Vec<&str> = plan.lines().filter(|line| !line.starts_with("estimated cost")).collect();
        format!("\n{PLAN}\n{}\n{RESULT}\n{}", plan.join("\n"), results[0])
    }
}

/// How much of a query's output SPARQL determines, and so how it is recorded.
#[derive(Clone, Copy)]
enum ResultForm {
    Boolean,
    Graph,
    /// Rows in any order.
    Bag,
    /// Rows under ORDER BY. A script's keys must have no ties.
    Sequence,
    /// LIMIT or OFFSET without ORDER BY, which determines only the number of rows.
    Count,
}

impl ResultForm {
    fn of(query: &str) -> Self {
        let modifiers = query.rsplit('}').next().unwrap();
        match SparqlParser::new().parse_query(query).unwrap_or_else(|error| panic!("{query}: {error}")) {
            Query::Ask { .. } => Self::Boolean,
            Query::Construct { .. } | Query::Describe { .. } => Self::Graph,
            Query::Select { .. } if modifiers.contains("ORDER BY") => Self::Sequence,
            Query::Select { .. } if modifiers.contains("LIMIT") || modifiers.contains("OFFSET") => {
                Self::Count
            }
            Query::Select { .. } => Self::Bag,
        }
    }

    fn parse(self, output: &str) -> Answer {
        match self {
            Self::Graph => Answer::parse_graph(output, RdfFormat::NTriples),
            _ => Answer::from_tsv(output),
        }
    }

    fn render(self, output: &str) -> String {
        let output = abbreviate(output);
        let mut lines: Vec<&str> = output.lines().collect();
        match self {
            Self::Boolean => lines.join("\n"),
            Self::Graph if lines.is_empty() => "(no triples)".into(),
            Self::Graph => {
                lines.sort_unstable();
                lines.join("\n")
            }
            Self::Bag => {
                lines[1..].sort_unstable();
                align(&lines)
            }
            Self::Sequence => align(&lines),
            Self::Count => format!("{}\n(any {} of the solutions)", align(&lines[..1]), lines.len() - 1),
        }
    }
}

/// Writes IRIs with the predeclared prefixes, and drops the labels of blank nodes, which are arbitrary.
fn abbreviate(text: &str) -> String {
    let rules = [
        (r"<http://example\.org/(\w*)>", ":$1"),
        (r"<http://www\.w3\.org/2001/XMLSchema#(\w+)>", "xsd:$1"),
        (r"_:\S+", "[]"),
    ];
    rules.into_iter().fold(text.to_owned(), |text, (pattern, replacement)| {
        regex::Regex::new(pattern).unwrap().replace_all(&text, replacement).into_owned()
    })
}

/// Lays lines of TSV out in columns, with `UNDEF` for an unbound variable.
fn align(lines: &[&str]) -> String {
    let cells = |line| str::split(line, '\t').map(|cell| if cell.is_empty() { "UNDEF" } else { cell });
    let rows: Vec<Vec<&str>> = lines.iter().map(|line| cells(line).collect()).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap();
    let pad = |(column, cell): (usize, &&str)| format!("{cell:0$}  ", width(column));
    let line = |row: &Vec<&str>| row.iter().enumerate().map(pad).collect::<String>().trim_end().to_owned();
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

fn scripts_in(folder: &Path) -> Vec<PathBuf> {
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let mut scripts: Vec<_> =
        paths.flat_map(|path| if path.is_dir() { scripts_in(&path) } else { vec![path] }).collect();
    scripts.retain(|path| path.extension().is_some_and(|extension| extension == "txt"));
    scripts.sort();
    scripts
}

#[test]
fn plans_and_results_are_as_the_scripts_record_them() {
    let is_updating = env::var(UPDATE).as_deref() == Ok("1");
    assert!(!is_updating || env::var("CI").as_deref() != Ok("true"), "CI=true does not allow {UPDATE}");
    let scripts = scripts_in(&Path::new(ROOT).join("tests/golden"));
    assert!(!scripts.is_empty());
    let mut differences = String::new();
    for path in scripts {
        let mut runner = ScriptRunner::new(path.strip_prefix(ROOT).unwrap().display().to_string());
        let script = fs::read_to_string(&path).unwrap();
        let recorded: Vec<&str> = script.trim_end().split("\n\n").collect();
        let actual: Vec<String> = recorded.iter().map(|block| runner.run(block)).collect();
        if is_updating {
            fs::write(&path, actual.join("\n\n") + "\n").unwrap();
            continue;
        }
        for (recorded, actual) in recorded.iter().zip(&actual).filter(|(recorded, actual)| recorded != actual)
        {
            differences += &format!("\n{} records\n\n{recorded}\n\nbut now gives\n\n{actual}\n", runner.name);
        }
    }
    assert!(differences.is_empty(), "{differences}\nIf that is intended, run the test with {UPDATE}=1.");
}
