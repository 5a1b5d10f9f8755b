//! Loading from compressed files, folders and pipes.

use std::io::Read;
use std::process::Command;

use super::{assert_always_refused, assert_dumped, assert_loads, description, gzip};
use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::numbered_lines;

const EXTENSIONS: [&str; 4] = ["gz", "bz2", "xz", "zst"];

fn pack(extension: &str, text: &str) -> Vec<u8> {
    let (bytes, mut packed) = (text.as_bytes(), Vec::new());
    match extension {
        "gz" => return gzip(bytes),
        "bz2" => bzip2::read::BzEncoder::new(bytes, bzip2::Compression::fast()).read_to_end(&mut packed),
        "xz" => liblzma::read::XzEncoder::new(bytes, 1).read_to_end(&mut packed),
        _ => {
            let mut encoder = zstd::stream::read::Encoder::new(bytes, 1).unwrap();
            encoder.include_checksum(true).unwrap();
            encoder.read_to_end(&mut packed)
        }
    }
    .unwrap();
    packed
}

#[test]
fn an_archive_may_have_many_members() {
    let data = numbered_lines(1000).concat();
    for extension in EXTENSIONS {
        let members = [&data[..7], "", &data[7..30_001], &data[30_001..]].map(|part| pack(extension, part));
        assert_loads(&format!("data.nt.{extension}"), members.concat(), &data);
    }
}

#[test]
fn a_cut_or_corrupt_archive_is_an_error_even_in_a_lenient_load() {
    const DAMAGED: &str = ": the archive is cut short or corrupt";
    for extension in EXTENSIONS {
        let (name, packed) =
            (format!("data.nt.{extension}"), pack(extension, &numbered_lines(3000).concat()));
        for length in [0, 1, 9, packed.len() / 2, packed.len() - 1] {
            assert_always_refused(&name, &packed[..length], DAMAGED);
        }
        assert_always_refused(&name, [&packed, &packed[..20]].concat(), DAMAGED);
        for at in [0, packed.len() / 2] {
            let mut corrupt = packed.clone();
            corrupt[at] ^= 0x55;
            assert_always_refused(&name, corrupt, DAMAGED);
        }
        let xml = pack(extension, &description(&"<p>1</p>".repeat(50_000)));
        assert_always_refused(&format!("data.rdf.{extension}"), &xml[..xml.len() - 1], DAMAGED);
    }
    assert_always_refused("data.zip", b"PK\x03\x04 and so on", ": a zip or tar archive is not supported");
}

#[test]
fn a_folder_gives_its_data_files_and_names_the_others() {
    let folder = Folder::new();
    folder.write("data/a.TTL", "<a:s> <a:p> 1 .");
    folder.write("data/deep/er/b.nq.gz", gzip(b"<a:s> <a:p> <a:o> <a:g> ."));
    folder.write("data/part-00000", "# first\n<a:s> <a:p> \"2\" .\n");
    folder.write("data/z.xml", description("<p>3</p>"));
    let others = [
        ("._a.ttl", "\0\x05"),
        ("LICENSE", "Free for all.\n"),
        ("a.ttl.bak", "<a:s> <a:p> 0 ."),
        ("catalog.xml", "<?xml version='1.0'?><catalog/>"),
        ("deep/q.rq", "PREFIX : <a:> ASK {}"),
        ("package.json", "{\"name\": 1}"),
    ];
    others.iter().for_each(|(name, text)| _ = folder.write(&format!("data/{name}"), text));
    std::os::unix::fs::symlink("..", folder.path("data/deep/loop")).unwrap();
    let outcome = folder.run(&["dump", "-q", "-d", "data"]);
    assert_dumped(&outcome, "<a:s> <a:p> 1, '2', '3' . <a:g> { <a:s> <a:p> <a:o> }");
    let named: Vec<_> =
        outcome.stderr.lines().map(|line| line.split_once(": passed over").unwrap().0).collect();
    assert_eq!(named, others.map(|(name, _)| format!("warning: data/{name}")));

    folder.write("none/README.md", "");
    folder.run(&["stats", "-d", "none"]).assert_failure(1, "error: none: there is no RDF file");
}

#[test]
fn files_side_by_side_keep_their_own_lines_and_blank_nodes() {
    let (folder, lines) = (Folder::new(), numbered_lines(30_000).concat());
    let text = |file: usize| format!("_:x <a:first> \"{file}\" .\n{lines}_:x <a:last> \"{file}\" .\n");
    for (file, extension) in ["nt", "nt.gz", "ttl", "nq.gz", "nt"].into_iter().enumerate() {
        let bytes = text(file).into_bytes();
        folder.write(
            &format!("data/{file}.{extension}"),
            if extension.ends_with("gz") { gzip(&bytes) } else { bytes },
        );
    }
    folder.write("bad.nt.gz", gzip((text(9) + "bad\n").as_bytes()));
    let nodes: String = (0..5).map(|file| format!("[] <a:first> '{file}' ; <a:last> '{file}' .")).collect();
    for launch in Launch::threads_and_mpi() {
        assert_dumped(&folder.run_on(launch, &["dump", "-d", "data"]), &(nodes.clone() + &lines));
        let outcome = folder.run_on(launch, &["stats", "-d", "data/0.nt", "-d", "bad.nt.gz", "-d", "data"]);
        outcome.assert_failure(1, "error: bad.nt.gz, line 30003: ");
    }
}

#[test]
fn one_writer_may_fill_two_pipes_in_turn() {
    let (folder, lines) = (Folder::new(), numbered_lines(200_000));
    let pipes = ["a", "b.nt"].map(|name| folder.path(name));
    assert!(Command::new("mkfifo").args(&pipes).status().unwrap().success());
    let parts = [lines[10..].concat().into_bytes(), gzip(lines[..10].concat().as_bytes())];
    std::thread::spawn(move || {
        pipes.iter().zip(parts).try_for_each(|(pipe, part)| std::fs::write(pipe, part))
    });
    assert_eq!(folder.run(&["stats", "--json", "-d", "a", "-d", "b.nt"]).json()["triples"], 200_000);
}
