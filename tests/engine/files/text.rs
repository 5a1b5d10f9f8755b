//! Encodings and line ends, in data, queries and workloads.

use super::{assert_always_refused, assert_dumped, assert_loads, description, gzip};
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Threads};
use crate::support::numbered_lines;

/// Encodes `text` as UTF-8 with a byte-order mark, and as UTF-16 in both byte orders, with and without the mark.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{FEFF}{text}");
    let utf16 = |text: &str| {
        [u16::to_le_bytes, u16::to_be_bytes]
            .map(|bytes| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>())
    };
    utf16(text).into_iter().chain(utf16(&marked)).chain([marked.into_bytes()]).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|c| u8::try_from(c).unwrap()).collect()
}

#[test]
fn data_in_utf16_or_with_a_mark_is_the_same_data() {
    let triple = "<a:s> <a:p> \"é😀\" .\r\n";
    let xml = "<?xml version='1.0' encoding='UTF-16'?>".to_owned() + &description("<p>é😀</p>");
    let json = r#"{"@id": "a:s", "a:p": "é😀"}"#;
    for (name, text) in [("a.nt", triple), ("a.ttl", triple), ("a.rdf", &xml), ("a", json)] {
        encodings(text).into_iter().for_each(|bytes| assert_loads(name, bytes, triple));
    }
    let big = numbered_lines(15_000).concat() + triple;
    encodings(&big).into_iter().for_each(|bytes| assert_loads("big.nt", bytes, &big));
    let declared = "<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>".to_owned() + &description("<p>é</p>");
    assert_loads("a.rdf", latin1(&declared), "<a:s> <a:p> 'é' .");
}

#[test]
fn every_line_end_gives_the_same_triples_and_true_line_numbers() {
    let (folder, data) = (Folder::new(), "# a comment\n".to_owned() + &numbered_lines(40_000).concat());
    for end in ["\r", "\r\n"] {
        for name in ["a.nt", "a.ttl", "a"] {
            folder.write(name, data.replace('\n', end));
            assert_dumped(&folder.run(&["dump", "--max-statement-size", "1MiB", "-d", name]), &data);
            folder.write(name, (data.clone() + "\n<a:s> <a:p> .\n").replace('\n', end));
            for launch in Launch::threads_and_mpi() {
                let outcome = folder.run_on(launch, &["stats", "-d", name]);
                outcome
                    .assert_failure(1, &format!("{name}, line 40003: "))
                    .assert_failure(1, ": <a:s> <a:p> .\n");
            }
        }
    }
}

#[test]
fn other_text_gets_its_likely_encoding_and_its_line() {
    const LATIN: &str = "line 2: the text is not UTF-8, but looks like windows-1252";
    let (folder, value) = (Folder::new(), "Le café de la société");
    let files = [
        ("a.nt", format!("\n<a:s> <a:p> \"{value}\" .\n")),
        ("a.ttl", format!("<a:s> <a:p> '''first\n{value}''' .\n")),
        ("a.rdf", description(&format!("<p>{value}</p>"))),
        ("a.jsonld", format!("{{\n\"a:p\": \"{value}\"}}")),
    ];
    for (name, text) in files {
        folder.write(name, latin1(&text));
        folder
            .run(&["stats", "-d", name])
            .assert_failure(1, &format!("{name}, {LATIN}"))
            .assert_failure(1, "iconv -f");
    }
    folder.write("q.rq", latin1(&format!("ASK\r{{ ?s ?p '{value}' }}")));
    for command in ["query", "replay"] {
        folder.run(&[command, "q.rq"]).assert_failure(1, &format!("q.rq, {LATIN}"));
    }
    let utf32: Vec<u8> = "\u{FEFF}#\n".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect();
    assert_always_refused("a.nt", utf32, ", line 1: the text is not UTF-8, but looks like UTF-32");
    let mut cut = encodings(&"# a comment\r\n".repeat(9000)).remove(0);
    cut.push(b'#');
    assert_always_refused("a.nt", cut, ", line 9001: the text is not valid UTF-16LE");
}

#[test]
fn queries_and_workloads_are_read_in_the_same_ways() {
    let folder = Folder::new();
    folder.write("data.ttl", "<a:s> <a:p> 'é', 'e' .");
    for (number, bytes) in encodings("# a comment\rSELECT ?s\r{ ?s ?p 'é' }\r").into_iter().enumerate() {
        let name = format!("queries/{number}.RQ.gz");
        folder.write(&name, gzip(&bytes));
        assert_eq!(folder.run(&["query", "-d", "data.ttl", &name]).text(), "?s\n<a:s>\n");
    }
    folder.write("queries/0.rq.bak", "broken");
    folder.write("lines.txt", &encodings("SELECT * { ?s ?p ?o }\rASK { ?s ?p 1 }\r")[2]);
    let report = folder.replay(Threads(2), &["-d", "data.ttl", "queries", "lines.txt"]);
    assert_eq!(report.queries.iter().map(|run| run.rows).collect::<Vec<_>>(), [1, 1, 1, 1, 1, 2, 0]);
    folder.write("bad.rq", "SELECT *\r{\r?s ?p ?o ?x }");
    folder.run(&["query", "bad.rq"]).assert_failure(1, "bad.rq, line 3");
}
