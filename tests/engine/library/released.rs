//! Every signature and trait of the released library, as a program may rely on it. If this file stops compiling, such
//! programs break: add to it at each release, and never change what it has.

use std::fmt::{Debug, Display};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use adhash::oxrdf::{Term, Triple};
use adhash::{Changes, Engine, Error, ErrorKind, Options, QueryResults, Result, Row, Rows, Triples};
use rio_turtle::NTriplesParser;

type Setter<T> = fn(Options, T) -> Options;
type TextSetter = fn(Options, &str) -> Result<Options>;

const _: fn() -> Options = Options::new;
const _: Setter<usize> = Options::workers;
const _: Setter<PathBuf> = Options::store;
const _: [Setter<bool>; 6] = [
    Options::read_only,
    Options::union_default_graph,
    Options::adapt,
    Options::adapt_molecules,
    Options::adapt_filters,
    Options::infer_subclasses,
];
const _: fn(Options, u32) -> Result<Options> = Options::adapt_epoch;
const _: [Setter<u64>; 2] = [Options::filter_budget, Options::memory_limit];
const _: Setter<Option<Duration>> = Options::timeout;
const _: [TextSetter; 5] = [
    Options::hot_threshold,
    Options::replica_budget,
    Options::placement,
    Options::replicate,
    Options::max_statement_size,
];
const _: fn(Options) -> Result<Engine> = Engine::open;
const _: fn(&Engine, Vec<PathBuf>) -> Result<()> = Engine::load_files;
const _: fn(&Engine, NTriplesParser<&'static [u8]>) -> Result<()> = Engine::load_parser;
const _: fn(&Engine, &str) -> Result<QueryResults> = Engine::query;
const _: fn(&Engine, &str) -> Result<Changes> = Engine::update;
const _: fn(&Engine) -> Result<()> = Engine::checkpoint;
const _: fn(QueryResults) -> Option<Rows> = QueryResults::into_rows;
const _: fn(QueryResults) -> Option<Triples> = QueryResults::into_triples;
const _: fn(Rows) -> QueryResults = QueryResults::Rows;
const _: fn(bool) -> QueryResults = QueryResults::Boolean;
const _: fn(Triples) -> QueryResults = QueryResults::Triples;
const _: fn(&Rows) -> &[String] = Rows::variables;
const _: fn(&mut Rows) -> Option<Result<Row>> = Rows::next;
const _: fn(&mut Triples) -> Option<Result<Triple>> = Triples::next;
const _: for<'a> fn(&'a Row, &str) -> Option<&'a Term> = Row::get;
const _: fn(&Row) -> &[Option<Term>] = Row::values;
const _: fn(Changes) -> [u64; 2] = |changes| [changes.inserted, changes.deleted];
const _: fn(&Error) -> ErrorKind = Error::kind;
const _: fn(&Error) -> Option<&str> = Error::help;
const _: fn() -> ExitCode = adhash::run_command_line;

const fn is_shareable<T: Debug + Send + Sync + 'static>() {}
const fn is_unwind_safe<T: UnwindSafe + RefUnwindSafe>() {}
const fn is_unpin<T: Unpin>() {}
const fn is_plain_data<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + 'static>() {}
const fn is_comparable<T: Eq>() {}
const fn is_copy<T: Copy>() {}
const fn has_default<T: Default>() {}
const fn is_serde<T: serde::Serialize + serde::de::DeserializeOwned>() {}
const fn is_error<T: std::error::Error + Display + From<std::io::Error>>() {}
const fn is_rio_parser<T: adhash::rio_api::parser::TriplesParser>() {}

const _: () = {
    is_shareable::<(Engine, QueryResults, Rows, Triples)>();
    is_unwind_safe::<(QueryResults, Rows, Triples)>();
    is_unpin::<Engine>();
    is_plain_data::<(Options, Row, Changes, Error, ErrorKind)>();
    is_comparable::<(Row, Changes, Error, ErrorKind)>();
    is_copy::<(Changes, ErrorKind)>();
    has_default::<(Options, Changes)>();
    is_serde::<(Error, ErrorKind)>();
    is_error::<Error>();
    is_rio_parser::<NTriplesParser<&[u8]>>();
};

#[test]
fn the_released_error_kinds_keep_their_numbers() {
    use ErrorKind::{Conflict, Internal, Io, Limit, Syntax, Timeout, Unsupported, Usage};
    let numbers = [Syntax, Unsupported, Io, Usage, Limit, Timeout, Conflict, Internal].map(|kind| kind as u8);
    assert_eq!(numbers, [0, 1, 2, 3, 4, 5, 6, 7]);
}
