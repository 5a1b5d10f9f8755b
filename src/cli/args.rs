//! The command line's options and subcommands. Scripts rely on every name here, and doc comments become `--help`.

use std::ffi::OsString;
use std::path::PathBuf;

use bytesize::ByteSize;
use clap::{Arg, Args, CommandFactory, FromArgMatches, Parser, Subcommand, ValueEnum};

use super::choices::{DATA_FORMATS, HASH_JOINS, HEURISTICS, LOCALITIES, RESULT_FORMATS, RULES};
use super::generate::workload::Order;
use crate::engine::IndexKinds;
use crate::engine::{
    AdaptivitySettings, CoordinatorSettings, Entailment, HashJoinKind, Heuristic, Layout, Locality,
    MAX_THREADS, MAX_WORKERS, Parallelism, Placement, Prologue, QueryLimits, ReasoningLimits, ReplicaBudget,
    Replication, Rule, RuleSource, Threshold,
};
use crate::io::remote::ServicePrefix;
use crate::io::results::ResultFormat;
use crate::io::{DataFormat, JsonLdContexts, ParseOptions, ReadOptions, StatementLimit, TargetGraph};

/// A distributed in-memory RDF store and SPARQL engine.
///
/// With no command it opens a REPL on the data. Alone, it is one worker with a thread for each core. Under
/// `mpirun -np N`, rank 0 coordinates and the other N - 1 ranks are the workers.
#[derive(Parser)]
#[command(name = "adhash", version, subcommand_precedence_over_arg = true, max_term_width = 110)]
pub(super) struct Cli {
    #[command(subcommand)]
    pub(super) command: Option<Command>,
    /// Data files for the REPL, the same as with --data
    #[arg(value_name = "DATA")]
    files: Vec<PathBuf>,

    /// A file or folder to load into memory, or - for standard input; may be repeated
    #[arg(short, long, value_name = "PATH", help_heading = "Data")]
    data: Vec<PathBuf>,
    /// The format of the data [default: by extension, else by content]
    #[arg(long, global = true, value_name = "FORMAT", ignore_case = true, help_heading = "Data")]
    #[arg(value_parser = DATA_FORMATS.parser())]
    data_format: Option<DataFormat>,
    /// What relative IRIs resolve against [default: the file's own location]
    #[arg(long, global = true, value_name = "IRI", value_parser = iri, help_heading = "Data")]
    pub(super) base: Option<String>,
    /// The named graph for triples that name none [default: the default graph]; for dump, the one graph to write
    #[arg(long, global = true, value_name = "IRI", value_parser = iri, help_heading = "Data")]
    pub(super) graph: Option<String>,
    /// Put each file's triples in a graph that is named by the file's IRI
    #[arg(long, global = true, help_heading = "Data")]
    graph_per_file: bool,
    /// A local copy of a JSON-LD context, as none is ever fetched; may be repeated
    #[arg(long, value_name = "URL=FILE", value_parser = context, help_heading = "Data")]
    context: Vec<(String, PathBuf)>,
    /// Mend or skip bad statements and count them, rather than stop at the first
    #[arg(long, global = true, help_heading = "Data")]
    lenient: bool,
    /// Save the skipped statements in this file; it implies --lenient
    #[arg(long, global = true, value_name = "FILE", help_heading = "Data")]
    pub(super) rejects: Option<PathBuf>,
    /// The longest statement that a data file may hold
    #[arg(long, global = true, value_name = "SIZE", default_value_t, help_heading = "Data")]
    max_statement_size: StatementLimit,
    /// Let queries see every named graph in the default graph too
    #[arg(long, global = true, help_heading = "Data")]
    union_default_graph: bool,
    /// Let SERVICE call the URLs under this one, or with * any; may be repeated
    #[arg(long, value_name = "PREFIX", help_heading = "Data")]
    allow_service: Vec<ServicePrefix>,
    /// Build these indexes at each load and commit, not at their first use; separated by commas
    #[arg(long, value_name = "KINDS", value_delimiter = ',', help_heading = "Data")]
    index: Vec<IndexKind>,

    /// Let queries see what follows from the data [default: the store's]
    #[arg(long, global = true, value_name = "KIND", help_heading = "Rules and shapes")]
    infer: Option<Inference>,
    /// Rules of your own: CONSTRUCT queries, separated by #EOQ#; may be repeated [default: the store's]
    #[arg(long, value_name = "FILE", help_heading = "Rules and shapes")]
    rules: Vec<PathBuf>,
    /// The most triples that rules may infer [default: ten million, and 20 for each asserted one]
    #[arg(long, global = true, value_name = "N", help_heading = "Rules and shapes")]
    max_inferred: Option<u64>,
    /// The most rounds that rules may take for one change
    #[arg(long, global = true, value_name = "N", help_heading = "Rules and shapes")]
    #[arg(default_value_t = ReasoningLimits::default().rounds)]
    max_rounds: u64,
    /// Refuse a load or an update that would break the SHACL shapes in this file
    #[arg(long, global = true, value_name = "FILE", help_heading = "Rules and shapes")]
    pub(super) shapes: Option<PathBuf>,

    /// The folder of a durable store
    #[arg(long, global = true, value_name = "DIR", help_heading = "Store")]
    pub(super) store: Option<PathBuf>,
    /// Change nothing in the store's folder, and take no lock
    #[arg(long, global = true, help_heading = "Store")]
    pub(super) read_only: bool,

    /// Who owns a vertex: hash, uri, path (or path:hash, path:ax, path:bm, path:bmc), round-robin, coarse or semantic
    /// [default: the store's, else hash]
    #[arg(long, global = true, value_name = "KIND", help_heading = "Layout")]
    placement: Option<Placement>,
    /// Copies made at load: forward:K, reverse:K, both:K, molecules:K, molecules:FILE or none [default: the store's,
    /// else none, but for those of a path placement]
    #[arg(long, global = true, value_name = "KIND", help_heading = "Layout")]
    replicate: Option<Replication>,

    /// The format of results [default: table in the REPL and on a terminal, else tsv or nt]
    #[arg(long, global = true, ignore_case = true, help_heading = "Output")]
    #[arg(value_parser = RESULT_FORMATS.parser())]
    pub(super) format: Option<ResultFormat>,
    /// Write to this file, not to standard output; a name that ends in .gz, .zst, .bz2 or .xz compresses it
    #[arg(short, long, global = true, value_name = "FILE", help_heading = "Output")]
    pub(super) output: Option<PathBuf>,
    /// Print only results, warnings and errors
    #[arg(short, long, global = true, help_heading = "Output")]
    pub(super) quiet: bool,

    /// Workers, each with a partition of the data, when there is no launcher [default: one; the store's, up to one a
    /// core; or one a core for advise, a layout, or an option of adaptivity]
    #[arg(long, global = true, value_name = "N", help_heading = "Engine")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=MAX_WORKERS as i64))]
    pub(super) workers: Option<u32>,
    /// Threads in each worker [default: the host's cores, shared among its workers]
    #[arg(long, global = true, value_name = "N", help_heading = "Engine")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=MAX_THREADS as i64))]
    threads: Option<u32>,
    /// Under a launcher, how long a rank may be silent before the job ends, from 2s; or none
    #[arg(long, global = true, value_name = "TIME", help_heading = "Engine")]
    #[arg(value_parser = timeout, default_value = "30s")]
    rank_timeout: Timeout,
    /// Split work among the threads at once, into morsels of this many rows
    #[arg(long, global = true, hide = true, value_parser = clap::value_parser!(u16).range(1..))]
    morsel_rows: Option<u16>,
    /// Use this join wherever it is possible, whatever it costs
    #[arg(long, global = true, hide = true, value_parser = HASH_JOINS.parser())]
    force_join: Option<HashJoinKind>,
    /// Do not apply these rules of the optimiser
    #[arg(long, global = true, hide = true, value_delimiter = ',', value_parser = RULES.parser())]
    without_rules: Vec<Rule>,
    /// Whether the command line has an option that tunes adaptivity
    #[arg(skip)]
    tunes_adaptivity: bool,
    /// The command line that this was parsed from.
    #[arg(skip)]
    pub(super) words: Vec<OsString>,
    /// What follows the workload: off, or a list of kinds [default: patterns]
    #[arg(long, value_name = "KINDS", value_delimiter = ',', help_heading = "Engine")]
    adapt: Vec<Adapt>,
    /// When a pattern is hot: after N queries, or with auto, once its traffic has cost what copying it would
    #[arg(long, global = true, value_name = "N|auto", help_heading = "Engine")]
    #[arg(default_value_t = AdaptivitySettings::default().threshold)]
    hot_threshold: Threshold,
    /// The cap on each worker's copies: a percentage of its own triples, or a size such as 2GiB
    #[arg(long, global = true, value_name = "BUDGET", help_heading = "Engine")]
    #[arg(default_value_t = AdaptivitySettings::default().budget)]
    replica_budget: ReplicaBudget,
    /// After how many queries molecules and filters are chosen anew
    #[arg(long, global = true, value_name = "N", help_heading = "Engine")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..), default_value_t = AdaptivitySettings::default().epoch)]
    adapt_epoch: u32,
    /// The cap on each worker's filters [default: a byte for each of its triples]
    #[arg(long, global = true, value_name = "SIZE", value_parser = size, help_heading = "Engine")]
    filter_budget: Option<ByteSize>,
    /// Join a query's pieces on the coordinator if each is expected to have at most this many rows; 0 is never
    #[arg(long, global = true, value_name = "ROWS", default_value_t = 0, help_heading = "Engine")]
    #[arg(value_parser = clap::value_parser!(u64).range(..=10_000))]
    gather: u64,
    /// How long a query may run, such as 500ms, 30s or 2h; or none
    #[arg(long, global = true, value_name = "TIME", help_heading = "Engine")]
    #[arg(value_parser = timeout, default_value = "1h")]
    timeout: Timeout,
    /// What one query or update may hold on each worker [default: 4GiB for each of its threads]
    #[arg(long, global = true, value_name = "SIZE", help_heading = "Engine")]
    #[arg(value_parser = size)]
    memory_limit: Option<ByteSize>,
    /// What all running queries and updates may hold together on each worker [default: 3/4 of its share of the host]
    #[arg(long, global = true, value_name = "SIZE", value_parser = size, help_heading = "Engine")]
    total_memory_limit: Option<ByteSize>,
    /// How a redistribution tree is grown
    #[arg(long, global = true, hide = true, default_value = "frugal", value_parser = HEURISTICS.parser())]
    tree: Heuristic,
    /// How much the planner may know of where triples are
    #[arg(long, global = true, hide = true, default_value = "on", value_parser = LOCALITIES.parser())]
    locality: Locality,
    /// Scan where a template list could be read
    #[arg(long, global = true, hide = true)]
    without_lists: bool,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum IndexKind {
    /// The words of strings, for text:query and bif:contains
    Text,
    /// The places of WKT literals, for the geof: functions
    Geo,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Inference {
    /// Type patterns follow rdfs:subClassOf, and nothing is stored
    Subclass,
    /// Materialise RDFS entailment
    Rdfs,
    /// Materialise the rules of OWL 2 RL
    OwlRl,
    /// Drop the store's rules, and what they have inferred
    None,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Adapt {
    /// Nothing
    Off,
    /// Copy the data that hot patterns need
    Patterns,
    /// Copy the text of literals to their triples at once, as far as the replica budget has room
    Literals,
    /// Extend the molecules that cause most joins, and shrink unused ones
    Molecules,
    /// Mark the rows that can take part in frequent joins, and skip the others
    Filters,
}

/// The options that may be repeated. They are not `global`, as clap would then keep only the values on one side of a
/// subcommand. Each subcommand has a copy instead, and [`Cli::read`] merges the values.
const REPEATABLE_OPTIONS: [&str; 6] = ["data", "adapt", "context", "rules", "allow_service", "index"];

/// The clap definition of the command line, with the repeatable options copied into every subcommand.
pub(super) fn grammar() -> clap::Command {
    fn share(command: clap::Command, lists: &[Arg]) -> clap::Command {
        command.mut_subcommands(|inner| share(inner.args(lists), lists))
    }
    let command = Cli::command();
    let lists = command.get_arguments().filter(|arg| REPEATABLE_OPTIONS.contains(&arg.get_id().as_str()));
    let lists: Vec<Arg> = lists.cloned().collect();
    share(command, &lists)
}

/// The "did you mean" error, if the first argument is not a file but is close to a subcommand's name.
pub(super) fn misspelt_command(args: &[OsString]) -> Option<crate::Error> {
    let grammar = grammar();
    // Ignore parse errors: the options after a mistyped subcommand may be those of the one that was meant.
    let matches = grammar.clone().ignore_errors(true).try_get_matches_from(args).ok()?;
    let path =
        matches.get_one::<PathBuf>("files").filter(|path| path.extension().is_none() && !path.exists())?;
    let word = path.to_str().filter(|_| matches.subcommand().is_none())?;
    let names: Vec<&str> = grammar.get_subcommands().map(clap::Command::get_name).chain(["help"]).collect();
    let distance = |name: &&str| strsim::damerau_levenshtein(&word.to_lowercase(), name);
    let nearest = names.iter().copied().min_by_key(distance).filter(|name| distance(name) <= 2)?;
    let error = crate::Error::usage(format_args!("{word} is neither a command nor a file"));
    Some(error.with_help(format_args!("did you mean {nearest}? The commands are {}", names.join(", "))))
}

impl Cli {
    /// Parses a command line, whose first word is the program's name.
    pub(super) fn read(args: &[OsString]) -> Result<Self, clap::Error> {
        let matches = grammar().try_get_matches_from(args)?;
        let (mut cli, mut level) = (Self::from_arg_matches(&matches)?, &matches);
        cli.words = args.to_vec();
        // The values of global options reach the top level from any subcommand.
        let is_given = |name| matches.value_source(name) == Some(clap::parser::ValueSource::CommandLine);
        cli.tunes_adaptivity =
            ["hot_threshold", "replica_budget", "adapt_epoch", "filter_budget"].into_iter().any(is_given);
        while let Some((_, inner)) = level.subcommand() {
            cli.data.extend(inner.get_many("data").into_iter().flatten().cloned());
            cli.adapt.extend(inner.get_many::<Adapt>("adapt").into_iter().flatten());
            cli.context.extend(inner.get_many("context").into_iter().flatten().cloned());
            cli.rules.extend(inner.get_many("rules").into_iter().flatten().cloned());
            cli.allow_service.extend(inner.get_many("allow_service").into_iter().flatten().cloned());
            cli.index.extend(inner.get_many::<IndexKind>("index").into_iter().flatten());
            level = inner;
        }
        Ok(cli)
    }

    /// Every path to load: positional arguments, `--data`, and the inputs of `load`.
    pub(super) fn data(&self) -> impl Iterator<Item = &PathBuf> {
        let named = match &self.command {
            Some(Command::Load { inputs }) => &inputs[..],
            _ => &[],
        };
        self.files.iter().chain(&self.data).chain(named)
    }

    /// The format that the extension of `--output` names.
    pub(super) fn format_of_extension(&self) -> Option<ResultFormat> {
        match &*crate::io::extension(self.output.as_deref()?)? {
            "owl" => Some(ResultFormat::RdfXml),
            other => RESULT_FORMATS.find(other),
        }
    }

    /// Warns if an answer goes to a file whose name promises another format than the default, which it will get.
    pub(super) fn warn_of_misleading_extension(&self) {
        let is_default = |format| {
            matches!(
                format,
                ResultFormat::Tsv
                    | ResultFormat::NTriples
                    | ResultFormat::NQuads
                    | ResultFormat::Turtle
                    | ResultFormat::TriG
            )
        };
        if self.format.is_none() && self.format_of_extension().is_some_and(|format| !is_default(format)) {
            log::warn!(
                "the answer is written as TSV or N-Triples, whatever the file's extension; --format picks another"
            );
        }
    }

    pub(super) fn warn_of_unused_format(&self) {
        let reason = match (&self.command, self.format) {
            (
                None
                | Some(
                    Command::Query { .. }
                    | Command::Dump { .. }
                    | Command::Validate { .. }
                    | Command::Connect(_),
                ),
                _,
            )
            | (_, None)
            | (Some(Command::Replay(_)), Some(ResultFormat::Tsv)) => return,
            (Some(Command::Replay(_)), _) => "replay writes answers as TSV, and JSON figures with --report",
            (Some(Command::Serve(_)), _) => "each client asks for its own",
            (Some(Command::Stats { .. } | Command::Advise(_)), _) => {
                "this command writes text, or JSON with --json"
            }
            (Some(_), _) => "this command writes no query results",
        };
        log::warn!("--format is ignored: {reason}");
    }

    /// Whether `--adapt` was given.
    pub(super) fn has_adapt_option(&self) -> bool {
        !self.adapt.is_empty()
    }

    pub(super) fn settings(&self) -> crate::Result<CoordinatorSettings> {
        if self.adapt.contains(&Adapt::Off) && self.adapt.iter().any(|&kind| kind != Adapt::Off) {
            return Err(crate::Error::usage("--adapt takes either off or a list of kinds, not both"));
        }
        let adapt = AdaptivitySettings {
            patterns: self.adapt.is_empty() || self.adapt.contains(&Adapt::Patterns),
            literals: self.adapt.contains(&Adapt::Literals),
            molecules: self.adapt.contains(&Adapt::Molecules),
            filters: self.adapt.contains(&Adapt::Filters),
            epoch: self.adapt_epoch,
            filter_budget: self.filter_budget.map(|size| size.0),
            threshold: self.hot_threshold,
            budget: self.replica_budget,
            heuristic: self.tree,
        };
        Ok(CoordinatorSettings {
            locality: self.locality,
            limits: QueryLimits {
                timeout: self.timeout,
                memory: self.memory_limit.map(|size| size.0),
                total_memory: self.total_memory_limit.map(|size| size.0),
            },
            adapt,
            reasoning: ReasoningLimits { inferred: self.max_inferred, rounds: self.max_rounds },
            union_default_graph: self.union_default_graph,
            infers_subclasses: self.infer == Some(Inference::Subclass),
            services: self.allow_service.iter().cloned().collect(),
            indexes: IndexKinds {
                text: self.index.contains(&IndexKind::Text),
                geo: self.index.contains(&IndexKind::Geo),
            },
            gathered_rows: self.gather,
            without_lists: self.without_lists,
            forced_join: self.force_join,
            rules_off: self.without_rules.iter().copied().collect(),
            ..CoordinatorSettings::default()
        })
    }

    pub(super) fn parallelism(&self) -> Parallelism {
        let adapts = self.tunes_adaptivity || self.adapt.iter().any(|&kind| kind != Adapt::Off);
        let has_layout = self.placement.is_some() || self.replicate.is_some();
        Parallelism {
            workers: self.workers.map(|workers| workers as usize),
            threads: self.threads.map(|threads| threads as usize),
            wants_several_workers: adapts || has_layout || matches!(self.command, Some(Command::Advise(_))),
            morsel_rows: self.morsel_rows.map(usize::from),
            rank_timeout: self.rank_timeout,
        }
    }

    /// The layout that the options ask for. Reads the file that `--replicate` names, which need only exist on rank 0.
    pub(super) fn layout(&self) -> crate::Result<Layout> {
        let replication = self.replicate.clone().map(Replication::read).transpose()?;
        Ok(Layout { placement: self.placement, replication })
    }

    /// The rules that the options name; `None` leaves them to the store. The files need only exist on rank 0.
    pub(super) fn rule_source(&self) -> crate::Result<Option<RuleSource>> {
        let entailment = match self.infer {
            Some(Inference::Rdfs) => Some(Entailment::Rdfs),
            Some(Inference::OwlRl) => Some(Entailment::OwlRl),
            None | Some(Inference::Subclass) if self.rules.is_empty() => return Ok(None),
            _ => None,
        };
        let mut source = RuleSource { entailment, files: Vec::new() };
        self.rules.iter().try_for_each(|file| source.read(file))?;
        Ok(Some(source))
    }

    pub(super) fn prologue(&self) -> crate::Result<Prologue> {
        Prologue::with_base(self.base.as_deref())
    }

    /// Whether this is `dump` without a store. `--graph` then picks the graph to write, and the load ignores it.
    pub(super) fn dumps_graph_of_files(&self) -> bool {
        matches!(self.command, Some(Command::Dump { .. })) && self.store.is_none()
    }

    /// The options for loading data. Reads the files that `--context` names, which need only exist on rank 0.
    pub(super) fn load_options(&self) -> crate::Result<ReadOptions> {
        let parsing = ParseOptions {
            is_lenient: self.lenient || self.rejects.is_some(),
            statement_limit: self.max_statement_size,
        };
        let graph = match (self.graph_per_file, &self.graph) {
            (true, Some(_)) if !matches!(self.command, Some(Command::Dump { .. })) => {
                return Err(crate::Error::usage("--graph and --graph-per-file cannot go together"));
            }
            (true, _) => Some(TargetGraph::OfFile),
            (false, graph) => graph.clone().filter(|_| !self.dumps_graph_of_files()).map(TargetGraph::Named),
        };
        let mut contexts = JsonLdContexts::default();
        self.context.iter().try_for_each(|(url, file)| contexts.read(url, file))?;
        Ok(ReadOptions { format: self.data_format, base: self.base.clone(), graph, parsing, contexts })
    }
}

/// The value of `--timeout`. The alias hides the `Option` from clap, which would read it as "may be omitted".
type Timeout = Option<std::time::Duration>;

fn timeout(text: &str) -> Result<Timeout, &'static str> {
    match humantime::parse_duration(text) {
        _ if text.eq_ignore_ascii_case("none") => Ok(None),
        Ok(time) if !time.is_zero() => Ok(Some(time)),
        _ => Err("a timeout is a time with its unit, such as 500ms, 30s or 2h, or none"),
    }
}

pub(super) fn size(text: &str) -> Result<ByteSize, &'static str> {
    let size = text.parse().ok().filter(|size: &ByteSize| size.0 > 0 && text.ends_with(char::is_alphabetic));
    size.ok_or("a size has its unit, such as 512MiB or 2GiB")
}

/// Parses `--context URL=FILE`. It splits at the last `=`, as the URL may hold one too.
fn context(text: &str) -> Result<(String, PathBuf), &'static str> {
    let parts = text.rsplit_once('=').filter(|(url, file)| iri(url).is_ok() && !file.is_empty());
    parts.map(|(url, file)| (url.into(), file.into())).ok_or("write it as https://schema.org=context.jsonld")
}

fn iri(text: &str) -> Result<String, oxrdf::IriParseError> {
    oxrdf::NamedNode::new(text).map(oxrdf::NamedNode::into_string)
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Answer one query
    Query {
        #[command(flatten)]
        query: QuerySource,
        /// Leave out the triples that rules have inferred
        #[arg(long)]
        asserted: bool,
    },
    /// Show a query's plan
    Explain {
        #[command(flatten)]
        query: QuerySource,
        /// Run it too, and show actual rows, bytes and time beside the estimates
        #[arg(long)]
        analyze: bool,
    },
    /// Run many queries and updates in order, and sum them up
    Replay(Replay),
    /// Try the layouts on your data and your queries, and name the best
    Advise(super::commands::advise::Advise),
    /// Show triples, predicates, memory, and the balance over the workers
    Stats {
        /// Write all of it as JSON
        #[arg(long)]
        json: bool,
        /// Show the data's own schema: its types, and which predicates join which of them
        #[arg(long)]
        templates: bool,
    },
    /// Write all of the data, or the graph of --graph: as N-Quads, or with --format as trig, jsonld, nt, ttl or rdf
    Dump {
        /// Write the triples that rules have inferred too
        #[arg(long)]
        inferred: bool,
    },
    /// Check the data against SHACL shapes, and write the report; the exit status is 3 if it does not conform
    Validate {
        /// The shapes, in any RDF format
        #[arg(value_name = "SHAPES")]
        file: PathBuf,
    },
    /// Show how a triple follows from asserted ones; the exit status is 3 if it does not
    Why {
        /// A subject, a predicate and an object, as in SPARQL, such as '<urn:ada> a <urn:Person>'
        #[arg(required = true, value_name = "TRIPLE")]
        words: Vec<String>,
    },
    /// Add files to the store of --store, which is made if need be: all of them, or on an error none
    Load {
        /// A file or folder, or - for standard input
        #[arg(value_name = "DATA")]
        inputs: Vec<PathBuf>,
    },
    /// Apply one SPARQL Update request: all of it, or on an error none
    Update(UpdateSource),
    /// Write the store anew, which empties its log and gives back the space of deleted data
    Checkpoint,
    /// Answer the SPARQL protocol over HTTP, with a console for the browser
    Serve(super::commands::serve::Serve),
    /// Open the REPL on a server that is running
    Connect(super::connect::Connect),
    /// Write benchmark data or queries
    #[command(subcommand)]
    Generate(Generate),
    /// Write the script with which a shell completes commands and options
    Completions { shell: clap_complete::Shell },
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(super) struct QuerySource {
    /// A file that holds the query, or - for standard input
    #[arg(value_name = "FILE.rq")]
    pub(super) file: Option<PathBuf>,
    /// The query itself
    #[arg(short = 'e', long = "execute", value_name = "TEXT")]
    pub(super) text: Option<String>,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(super) struct UpdateSource {
    /// A file that holds the request, or - for standard input
    #[arg(value_name = "FILE.ru")]
    pub(super) file: Option<PathBuf>,
    /// The request itself
    #[arg(short = 'e', long = "execute", value_name = "TEXT")]
    pub(super) text: Option<String>,
}

#[derive(Args)]
pub(super) struct Replay {
    /// A .rq or .ru file, a folder of them, or a file of queries and updates: one a line, or separated by #EOQ#
    #[arg(required = true, value_name = "WORKLOAD")]
    pub(super) workloads: Vec<PathBuf>,
    /// Run the whole workload this many times
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) repeat: u32,
    /// Write the answer of each entry run to DIR/1.tsv, DIR/2.tsv, ... (.nt for a graph)
    #[arg(long, value_name = "DIR")]
    pub(super) results: Option<PathBuf>,
    /// Write every entry's figures as JSON
    #[arg(long, value_name = "FILE.json")]
    pub(super) report: Option<PathBuf>,
    /// Draw cumulative time and traffic
    #[arg(long, value_name = "FILE.svg")]
    pub(super) chart: Option<PathBuf>,
}

#[derive(Subcommand)]
pub(super) enum Generate {
    /// The Lehigh University Benchmark's data, as N-Triples; a university is about 133,000 triples
    Lubm(Scale),
    /// LUBM queries with varying constants, one a line
    Workload {
        #[command(flatten)]
        scale: Scale,
        /// How many queries
        #[arg(long, value_name = "N", default_value_t = 1000)]
        queries: usize,
        /// Mixed, or template after template
        #[arg(long, default_value = "shuffled")]
        order: Order,
    },
}

#[derive(Args)]
pub(super) struct Scale {
    /// The size of the data
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u32).range(1..))]
    pub(super) universities: u32,
    /// The same seed gives the same output
    #[arg(long, value_name = "N", default_value_t = 0)]
    pub(super) seed: u64,
}
