//! A dump holds all that was loaded, and loads to the same again.

use super::assert_dumped;
use crate::support::command::Folder;
use crate::support::launch::Launch::{self, Mpi, Threads};
use crate::support::numbered_lines;

const ODD_TERMS: &str = r#"<a:s> <a:p> 1, 01, true, 1e0, "\u0000\t\r\n\"\\é😀"@en-GB, "", <h://e/a/../b>, _:x, [ <a:p> _:x ] .
"#;

#[test]
fn loading_a_dump_gives_the_same_quads() {
    let (folder, lines) = (Folder::new(), numbered_lines(30_000));
    let hub: String =
        (0..5000).map(|n| format!("<a:hub> <a:p> {n} . <a:g{}> {{ <a:s> <a:p> 1 }}\n", n % 3000)).collect();
    let triples = ODD_TERMS.to_owned() + &lines.concat();
    let quads = format!(
        "{triples}{hub} <a:g> {{ {} }} _:x {{ {ODD_TERMS} <a:only> <a:in> _:x }}",
        lines[..9000].concat()
    );
    for (data, formats) in [(&triples, ["nt", "ttl"]), (&quads, ["nq", "trig"])] {
        folder.write("data.trig", data);
        for (format, launch) in formats.into_iter().zip(Launch::available([Threads(3), Mpi(3)])) {
            let name = format!("dump.{format}");
            let args = ["dump", "--union-default-graph", "-d", "data.trig", "--format", format, "-o", &name];
            assert_eq!(folder.run_on(launch, &args).text(), "");
            assert_dumped(&folder.run(&["dump", "-d", &name]), data);
        }
    }
    assert_eq!(folder.run(&["dump"]).text(), "");
}

#[test]
fn a_format_that_would_lose_something_is_refused_and_writes_nothing() {
    let folder = Folder::new();
    folder.write("data.nq", "<a:s> <a:p> <a:o> <a:g> .\n");
    folder.write("out", "precious");
    for (format, status, message) in
        [("nt", 1, "named graphs"), ("ttl", 1, "named graphs"), ("csv", 2, "use nq")]
    {
        folder
            .run(&["dump", "-d", "data.nq", "--format", format, "-o", "out"])
            .assert_failure(status, message);
        assert_eq!(folder.read("out"), "precious");
    }
}
