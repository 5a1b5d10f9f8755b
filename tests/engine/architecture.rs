//! The structure of the source tree: the import order of the folders in `src/`, their size, and unique type names.
//!
//! The checker follows `mod` declarations from `lib.rs` and reads Rust tokens, so it ignores comments, strings and
//! everything under `#[cfg(test)]`.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use proc_macro2::{Delimiter, TokenStream, TokenTree};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

/// The top-level modules of `src/`. Each may import only from the ones after it.
const LAYERS: [&str; 21] = [
    "cli",
    "http",
    "engine",
    "coordinator",
    "worker",
    "reason",
    "shacl",
    "locality",
    "write",
    "exec",
    "partition",
    "sparql",
    "io",
    "expr",
    "cluster",
    "store",
    "search",
    "term",
    "sys",
    "warning",
    "error",
];
/// The layers that reach the database only through `Engine`.
const CLIENTS: [&str; 2] = ["cli", "http"];
/// The layers that a client may import, if [`LAYERS`] allows it too.
const OPEN_TO_CLIENTS: [&str; 6] = ["http", "engine", "io", "sys", "warning", "error"];
/// The crates that only `cli` may use.
const CLI_CRATES: [&str; 3] = ["clap", "clap_complete", "indicatif"];
const MAX_FILES_PER_FOLDER: usize = 20;

/// Gives the text of a file, by its path under `src/`.
type ReadFile<'a> = &'a dyn Fn(&str) -> Option<String>;

/// The path of a module from the crate's root, and the file that holds it.
#[derive(Clone)]
struct Module {
    path: Vec<String>,
    file: String,
}

/// What a crate's non-test code declares and imports.
#[derive(Default)]
struct Outline {
    top_level_modules: BTreeSet<String>,
    imports: BTreeSet<Import>,
    /// For each name that `lib.rs` re-exports, the top-level module that it comes from.
    re_exports: BTreeMap<String, String>,
    /// For each type name, the modules that define it.
    types: BTreeMap<String, BTreeSet<String>>,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Import {
    file: String,
    /// The top-level module that holds the file.
    layer: String,
    /// The top-level module that is imported from, or one of [`CLI_CRATES`].
    target: String,
}

impl Outline {
    fn of_project() -> Self {
        Self::new(&|file| fs::read_to_string(format!("{ROOT}/src/{file}")).ok())
    }

    fn new(read: ReadFile) -> Self {
        let mut outline = Self::default();
        outline.scan_file(Vec::new(), read);
        let resolve = |import: Import| {
            let target = outline.re_exports.get(&import.target).cloned().unwrap_or(import.target);
            Import { target, ..import }
        };
        outline.imports = std::mem::take(&mut outline.imports).into_iter().map(resolve).collect();
        outline
    }

    fn scan_file(&mut self, path: Vec<String>, read: ReadFile) {
        let stem = if path.is_empty() { "lib".into() } else { path.join("/") };
        let (text, file) = [format!("{stem}.rs"), format!("{stem}/mod.rs")]
            .into_iter()
            .find_map(|file| Some((read(&file)?, file)))
            .unwrap_or_else(|| panic!("the module {stem} has no file"));
        let tokens = text.parse().unwrap_or_else(|error| panic!("{file}: {error}"));
        self.scan(tokens, &Module { path, file }, true, read);
    }

    /// Types count only where `is_module_level`, which leaves out associated types and types local to a function.
    fn scan(&mut self, tokens: TokenStream, module: &Module, is_module_level: bool, read: ReadFile) {
        let tokens: Vec<TokenTree> = tokens.into_iter().collect();
        let mut rest = &tokens[..];
        while !rest.is_empty() {
            let length = match rest {
                [hash, TokenTree::Group(attribute), item @ ..]
                    if is(hash, "#") && is_test_only(&attribute.stream()) =>
                {
                    2 + item_length(item)
                }
                [keyword, TokenTree::Ident(name), body, ..] if is(keyword, "mod") => {
                    let path = [&module.path[..], &[name.to_string()]].concat();
                    self.top_level_modules.insert(path[0].clone());
                    match body {
                        TokenTree::Group(body) => {
                            self.scan(body.stream(), &Module { path, ..module.clone() }, true, read);
                        }
                        _ => self.scan_file(path, read),
                    }
                    3
                }
                [keyword, TokenTree::Ident(name), ..]
                    if is_module_level && is_any(keyword, &["struct", "enum", "union", "trait", "type"]) =>
                {
                    self.types.entry(name.to_string()).or_default().insert(module.path.join("::"));
                    2
                }
                [first, colon, other, ..]
                    if is_any(first, &["crate", "super", "self"]) && is(colon, ":") && is(other, ":") =>
                {
                    let mut paths = Vec::new();
                    let length = expand_path(rest, module.path.clone(), &mut paths);
                    for path in paths {
                        if let ([], [layer, .., name]) = (&module.path[..], &path[..]) {
                            self.re_exports.insert(name.clone(), layer.clone());
                        }
                        self.add_import(module, path.first().map_or("self", String::as_str));
                    }
                    length
                }
                [name, ..] if is_any(name, &CLI_CRATES) => {
                    self.add_import(module, &name.to_string());
                    1
                }
                // A macro call may define types.
                [bang, TokenTree::Group(arguments), ..] if is(bang, "!") => {
                    self.scan(arguments.stream(), module, is_module_level, read);
                    2
                }
                [TokenTree::Group(group), ..] => {
                    self.scan(group.stream(), module, false, read);
                    1
                }
                _ => 1,
            };
            rest = &rest[length..];
        }
    }

    fn add_import(&mut self, module: &Module, target: &str) {
        let layer = module.path.first().cloned().unwrap_or_default();
        self.imports.insert(Import { file: module.file.clone(), layer, target: target.into() });
    }

    fn import_violations(&self) -> Vec<String> {
        let describe = |import: &Import| {
            Some(format!("{} uses {}, {}", import.file, import.target, import.violation()?))
        };
        self.imports.iter().filter_map(describe).collect()
    }

    fn unlisted_modules(&self) -> Vec<String> {
        self.top_level_modules.iter().filter(|name| !LAYERS.contains(&name.as_str())).cloned().collect()
    }

    fn duplicate_types(&self) -> Vec<String> {
        let duplicates = self.types.iter().filter(|(_, modules)| modules.len() > 1);
        duplicates.map(|(name, modules)| format!("{name} is defined in {modules:?}")).collect()
    }
}

impl Import {
    fn violation(&self) -> Option<&'static str> {
        let (layer, target) = (self.layer.as_str(), self.target.as_str());
        if CLI_CRATES.contains(&target) {
            return (layer != "cli").then_some("which only cli may use");
        }
        let position = |name| LAYERS.iter().position(|layer| *layer == name);
        // `lib.rs` is in no layer, and re-exports from any.
        let own_position = position(layer)?;
        match position(target) {
            None => Some("which is not a layer: import it from the module that defines it"),
            Some(position) if position < own_position => Some("which is a higher layer"),
            _ if target != layer && CLIENTS.contains(&layer) && !OPEN_TO_CLIENTS.contains(&target) => {
                Some("which is behind Engine")
            }
            _ => None,
        }
    }
}

/// Whether a token is this identifier or punctuation mark.
fn is(token: &TokenTree, text: &str) -> bool {
    match token {
        TokenTree::Ident(name) => name == text,
        TokenTree::Punct(mark) => text.chars().eq([mark.as_char()]),
        _ => false,
    }
}

fn is_any(token: &TokenTree, texts: &[&str]) -> bool {
    texts.iter().any(|text| is(token, text))
}

fn is_test_only(attribute: &TokenStream) -> bool {
    let text = attribute.to_string().replace(' ', "");
    text == "cfg(test)" || text.starts_with("cfg(all(test,")
}

/// The number of tokens in the item, statement or field that `tokens` start with.
fn item_length(tokens: &[TokenTree]) -> usize {
    let mut may_have_generics = false;
    let last = tokens.iter().position(|token| {
        may_have_generics |=
            is_any(token, &["fn", "impl", "struct", "enum", "trait", "type", "const", "static"]);
        let is_body = matches!(token, TokenTree::Group(group) if group.delimiter() == Delimiter::Brace);
        is_body || is(token, ";") || (is(token, ",") && !may_have_generics)
    });
    last.map_or(tokens.len(), |last| last + 1)
}

/// Resolves the path that `tokens` start with against the module `base`, and returns its number of tokens. A grouped
/// import adds several paths to `paths`.
fn expand_path(tokens: &[TokenTree], mut base: Vec<String>, paths: &mut Vec<Vec<String>>) -> usize {
    let mut length = 0;
    while let Some(token) = tokens.get(length) {
        match token {
            TokenTree::Group(group) => {
                let members: Vec<TokenTree> = group.stream().into_iter().collect();
                for member in members.split(|token| is(token, ",")).filter(|member| !member.is_empty()) {
                    expand_path(member, base.clone(), paths);
                }
                return length + 1;
            }
            _ if is(token, "crate") => base.clear(),
            _ if is(token, "super") => _ = base.pop(),
            _ if is(token, "self") => {}
            _ => base.push(token.to_string()),
        }
        length += 1;
        match &tokens[length..] {
            [colon, other, ..] if is(colon, ":") && is(other, ":") => length += 2,
            _ => break,
        }
    }
    paths.push(base);
    length
}

/// The folders at or under `folder` that directly hold too many files. Tools' caches are left out.
fn crowded_folders(folder: &Path) -> Vec<String> {
    let (mut crowded, mut files) = (Vec::new(), 0);
    for entry in fs::read_dir(folder).unwrap().map(Result::unwrap) {
        let name = entry.file_name().into_string().unwrap();
        if name.starts_with('.') || name == "__pycache__" || name == "node_modules" {
            continue;
        }
        if entry.path().is_dir() {
            crowded.extend(crowded_folders(&entry.path()));
        } else {
            files += 1;
        }
    }
    if files > MAX_FILES_PER_FOLDER {
        crowded.push(format!("{} has {files} files", folder.display()));
    }
    crowded
}

#[track_caller]
fn assert_none(violations: &[String]) {
    assert!(violations.is_empty(), "\n{}", violations.join("\n"));
}

#[test]
fn each_layer_imports_only_what_it_may() {
    let outline = Outline::of_project();
    assert!(outline.imports.iter().any(|import| import.layer == "cli" && import.target == "engine"));
    assert_none(&outline.import_violations());
}

#[test]
fn the_layers_are_the_top_level_modules() {
    let outline = Outline::of_project();
    assert_none(&outline.unlisted_modules());
    assert_eq!(outline.top_level_modules.len(), LAYERS.len(), "a layer has no module");
}

#[test]
fn no_type_name_is_defined_twice() {
    assert_none(&Outline::of_project().duplicate_types());
}

#[test]
fn no_folder_has_too_many_files() {
    let folders = ["src", "tests", "bench", "docs", "queries", "examples", "console/assets"];
    assert_none(&folders.map(|folder| crowded_folders(&Path::new(ROOT).join(folder))).concat());
}

/// The checker itself, on samples that break each rule.
mod checker {
    use super::{MAX_FILES_PER_FOLDER, Outline, crowded_folders};
    use crate::support::command::Folder;

    fn outline(files: &[(&str, &str)]) -> Outline {
        Outline::new(&|name| files.iter().find(|(file, _)| *file == name).map(|(_, text)| text.to_string()))
    }

    /// The violations in a crate whose file `LAYER/sample.rs` holds `code`.
    fn violations(layer: &str, code: &str) -> Vec<String> {
        let [root, folder, file] =
            [format!("mod {layer};"), format!("{layer}/mod.rs"), format!("{layer}/sample.rs")];
        outline(&[("lib.rs", &root), (&folder, "mod sample;"), (&file, code)]).import_violations()
    }

    #[test]
    fn finds_an_upward_import_however_it_is_written() {
        for code in [
            "use crate::exec::Batch;",
            "use crate::{term::Id, exec::{self, Batch}};",
            "use crate::{{exec as operators}};",
            "use super::super::exec::Batch;",
            "use self::super::{super::exec::Batch, Table};",
            "mod inner { use super::super::super::exec::*; }",
            "fn f() { println!(\"{}\", crate::exec::size::<u8>()); }",
            "fn f() { crate::term::parse::<crate::exec::Batch>(); }",
            "macro_rules! m { () => { $crate::exec::run() }; }",
            "#[cfg(not(test))] use crate::exec::Batch;",
            "#[cfg(test)] mod tests {} use crate::exec::Batch;",
            "struct S { #[cfg(test)] a: u8, b: crate::exec::Batch }",
        ] {
            assert_eq!(
                violations("store", code),
                ["store/sample.rs uses exec, which is a higher layer"],
                "{code}"
            );
        }
    }

    #[test]
    fn allows_downward_imports_and_ignores_tests_comments_and_strings() {
        for code in [
            "use crate::{store::Table, term::Id}; use super::super::error::Error;",
            "use super::exec; mod inner { use super::super::exec; }",
            "pub(crate) fn f() {} pub(super) fn g() {}",
            "/// See [`crate::exec`].\nconst S: &str = \"crate::exec clap\"; // crate::exec",
            "#[cfg(test)] mod tests { use crate::exec::Batch; }",
            "#[cfg(all(test, unix))] mod in_a_file_of_its_own;",
            "#[cfg(test)] fn f<A, B>() -> crate::exec::Batch { crate::exec::run() }",
        ] {
            assert_eq!(violations("store", code), [""; 0], "{code}");
        }
    }

    #[test]
    fn finds_an_import_through_the_root() {
        let root =
            "mod cli { use crate::cli::Args; } mod store; pub use crate::{engine::Engine, error::Error};";
        let outline = outline(&[("lib.rs", root), ("store.rs", "use crate::{Engine, Error};")]);
        assert_eq!(outline.import_violations(), ["store.rs uses engine, which is a higher layer"]);
        for code in ["use crate::Unknown;", "use crate::*;", "use super::super::*;"] {
            assert!(violations("store", code)[0].contains("not a layer"), "{code}");
        }
    }

    #[test]
    fn finds_a_client_that_bypasses_the_engine() {
        assert_eq!(violations("cli", "use crate::{engine, http, io, sys, warning, error};"), [""; 0]);
        assert_eq!(
            violations("cli", "use crate::term::Id;"),
            ["cli/sample.rs uses term, which is behind Engine"]
        );
        assert_eq!(violations("http", "use crate::{cli, coordinator, engine};").len(), 2);
    }

    #[test]
    fn finds_a_command_line_crate_outside_cli() {
        for code in ["#[derive(clap::ValueEnum)] enum E {}", "use indicatif::ProgressBar;"] {
            assert!(violations("http", code)[0].ends_with("which only cli may use"), "{code}");
            assert_eq!(violations("cli", code), [""; 0]);
        }
    }

    #[test]
    fn finds_a_type_name_that_is_defined_twice() {
        let store = "pub struct Row; impl A for B { type Item = u8; } #[cfg(test)] struct Id;";
        let term = "enum Row {} impl A for C { type Item = u8; } struct Id;";
        let outline = outline(&[("lib.rs", "mod store; mod term;"), ("store.rs", store), ("term.rs", term)]);
        assert_eq!(outline.duplicate_types(), [r#"Row is defined in {"store", "term"}"#]);
    }

    #[test]
    fn finds_a_module_that_is_not_a_layer() {
        assert_eq!(outline(&[("lib.rs", "mod store {} mod util {}")]).unlisted_modules(), ["util"]);
    }

    #[test]
    fn finds_a_folder_with_one_file_too_many() {
        let folder = Folder::new();
        for number in 0..MAX_FILES_PER_FOLDER {
            folder.write(&format!("a/b/{number}.rs"), "");
        }
        assert_eq!(crowded_folders(&folder.path("a")), [""; 0]);
        folder.write("a/b/mod.rs", "");
        assert_eq!(crowded_folders(&folder.path("a")).len(), 1);
    }
}
