//! Loading files, readers and Rio parsers.
//!
//! The load runs on the coordinator's thread. The caller's thread meanwhile feeds it the reader's bytes and runs the
//! callbacks, so that neither needs to be `Send` or `'static`.

use std::fmt;
use std::io::{self, Read};
use std::path::Path;
use std::pin::pin;

use async_channel::{Receiver, Sender};
use futures_util::future::{Either, select};
use oxrdf::{NamedNode, NamedNodeRef};
use rio_api::parser::TriplesParser;

use super::{
    Changes, Commit, Engine, LoadObserver, LoadProgress, RequestKind, Transaction, stopped, terms, wait,
};
use crate::error::{Error, Result};
use crate::io::input::block_reader::{self, BlockReader};
use crate::io::{CHUNK_BYTES, Chunk, DataFormat, DataSource, InputEvent, ReadOptions, Reject, TargetGraph};
use crate::sys::units::HumanCount;
use crate::term::text;
use crate::warning::Warnings;

/// How to read the data of one load.
///
/// ```
/// use adhash::{DataFormat, Engine, LoadOptions, Options};
///
/// let engine = Engine::open(Options::new().workers(2))?;
/// let options = LoadOptions::new().format(DataFormat::Turtle).base_iri("http://example.org/")?;
/// let changes = engine.load_reader("<ada> <knows> <bob>, <eve> .".as_bytes(), options)?;
/// assert_eq!(changes.inserted, 2);
/// # Ok::<(), adhash::Error>(())
/// ```
#[derive(Default)]
#[must_use]
pub struct LoadOptions<'a> {
    format: Option<DataFormat>,
    base: Option<String>,
    graph: Option<TargetGraph>,
    is_lenient: bool,
    on_progress: Option<Box<dyn FnMut(LoadProgress) + 'a>>,
    on_skip: Option<SkipHandler<'a>>,
}

type SkipHandler<'a> = Box<dyn FnMut(&Error, &[u8]) + 'a>;

impl<'a> LoadOptions<'a> {
    /// The defaults: a strict load into the default graph, in the format that a file's name or content tells.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the format of every input. Compression is always detected from the content.
    pub fn format(mut self, format: DataFormat) -> Self {
        self.format = Some(format);
        self
    }

    /// Sets what relative IRIs resolve against. By default that is a file's own location, and a reader has none.
    pub fn base_iri(mut self, base: &str) -> Result<Self> {
        NamedNodeRef::new(base)
            .map_err(|error| Error::usage(format_args!("the base IRI <{base}> is not valid: {error}")))?;
        self.base = Some(base.into());
        Ok(self)
    }

    /// Sets the named graph for triples that name none.
    pub fn graph(mut self, name: impl Into<NamedNode>) -> Self {
        self.graph = Some(TargetGraph::Named(name.into().into_string()));
        self
    }

    /// Puts each file's triples in a graph that is named by the file's IRI, as `--graph-per-file` does.
    pub fn graph_per_file(mut self) -> Self {
        self.graph = Some(TargetGraph::OfFile);
        self
    }

    /// Sets whether a bad statement is mended or skipped, as with `--lenient`, rather than failing the load.
    pub fn lenient(mut self, lenient: bool) -> Self {
        self.is_lenient = lenient;
        self
    }

    /// Sets what is called as the load goes on.
    pub fn on_progress(mut self, handler: impl FnMut(LoadProgress) + 'a) -> Self {
        self.on_progress = Some(Box::new(handler));
        self
    }

    /// Sets what is called with the error and the text of each statement that a lenient load skips. Without it, one
    /// warning counts them and shows the first.
    pub fn on_skip(mut self, handler: impl FnMut(&Error, &[u8]) + 'a) -> Self {
        self.on_skip = Some(Box::new(handler));
        self
    }
}

impl fmt::Debug for LoadOptions<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { format, base, graph, is_lenient, .. } = self;
        let mut fields = f.debug_struct("LoadOptions");
        fields.field("format", format).field("base", base).field("graph", graph).field("lenient", is_lenient);
        fields.finish_non_exhaustive()
    }
}

impl Engine {
    /// Adds the triples and quads in some files or folders: all of them, or on an error none. A file's name tells its
    /// format, or else its content does.
    pub fn load_files(&self, paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<()> {
        self.load_files_with(paths, LoadOptions::new()).map(drop)
    }

    /// Like [`Self::load_files`], with options.
    pub fn load_files_with(
        &self,
        paths: impl IntoIterator<Item = impl AsRef<Path>>,
        options: LoadOptions<'_>,
    ) -> Result<Changes> {
        let sources = paths.into_iter().map(|path| DataSource::Path(path.as_ref().to_owned())).collect();
        self.bulk_load(sources, options, LoadDriver::finish)
    }

    /// Adds the triples and quads that `reader` gives, as they are read: all of them, or on an error none. The data may
    /// be compressed. Its blank nodes are new ones, whatever their labels.
    pub fn load_reader(&self, reader: impl Read, options: LoadOptions<'_>) -> Result<Changes> {
        let (source, blocks) = reader_source();
        self.bulk_load(vec![source], options, |driver| driver.feed(reader, blocks))
    }

    /// Adds the triples that `parser` gives: all of them, or on an error none.
    pub fn load_parser(&self, parser: impl TriplesParser) -> Result<()> {
        let (sender, events) = async_channel::bounded(4);
        let source = DataSource::Events { name: "parser".into(), events };
        let feed = |driver: &mut LoadDriver<'_>| {
            feed_parser(parser, |event| driver.send(&sender, event));
            driver.finish();
        };
        self.bulk_load(vec![source], LoadOptions::new(), feed).map(drop)
    }

    fn bulk_load<'a>(
        &self,
        sources: Vec<DataSource>,
        options: LoadOptions<'a>,
        feed: impl FnOnce(&mut LoadDriver<'a>),
    ) -> Result<Changes> {
        let writer = self.state.writing_threads.enter()?;
        let (_listed, Self { cancellation: token, .. }) = self.listed(RequestKind::Upload, "load");
        let (mut driver, options, mut observer) = LoadDriver::new(self, options)?;
        let (confirm, confirmed) = async_channel::bounded(1);
        let outcome = self.spawn(async move |session, outcome: &Sender<Result<Commit>>| {
            let load = async move {
                let transaction = token.guard(session.bulk_load(sources, &options, &mut observer)).await?;
                drop(observer);
                // The commit waits for the callbacks, since one of them may yet cancel the load or panic.
                token.guard(async { confirmed.recv().await.map_err(|_| stopped()) }).await?;
                token.begin_commit()?;
                transaction.commit().await
            };
            let commit = load.await;
            _ = outcome.send(commit).await;
        });
        feed(&mut driver);
        _ = confirm.try_send(());
        let commit = wait(&outcome)?;
        drop(writer);
        driver.report(self);
        Ok(self.committed(commit))
    }
}

impl Transaction<'_> {
    /// Like [`Engine::load_reader`], as a step of this transaction.
    pub fn load_reader(&mut self, reader: impl Read, options: LoadOptions<'_>) -> Result<Changes> {
        let ((source, blocks), (mut driver, options, mut observer)) =
            (reader_source(), LoadDriver::new(self.engine, options)?);
        let changes = self.write(
            async move |transaction| transaction.load(vec![source], &options, &mut observer).await,
            || driver.feed(reader, blocks),
        )?;
        driver.report(self.engine);
        Ok(changes)
    }
}

/// What a load tells the caller's thread.
enum LoadEvent {
    Progress(LoadProgress),
    Skipped(Reject),
}

/// The coordinator's end of a [`LoadDriver`]. Dropping it tells the driver that the load has ended.
struct EventSender(Sender<LoadEvent>);

impl LoadObserver for EventSender {
    fn progress(&mut self, progress: LoadProgress) {
        _ = self.0.try_send(LoadEvent::Progress(progress));
    }

    fn reject(&mut self, reject: Reject) -> Result<()> {
        _ = self.0.try_send(LoadEvent::Skipped(reject));
        Ok(())
    }
}

/// The caller's side of a running load: it feeds the input, and runs the callbacks.
struct LoadDriver<'a> {
    options: LoadOptions<'a>,
    events: Receiver<LoadEvent>,
    /// The first skipped statement that no callback has heard of, and how many there are.
    skipped: Option<(Error, u64)>,
}

impl<'a> LoadDriver<'a> {
    /// Makes the caller's side of a load, with the read options and the event sender for the coordinator's side.
    fn new(engine: &Engine, options: LoadOptions<'a>) -> Result<(Self, ReadOptions, EventSender)> {
        if let Some(TargetGraph::Named(name)) = &options.graph {
            text::of_untrusted(NamedNodeRef::new_unchecked(name).into())?;
        }
        let mut read_options = ReadOptions {
            format: options.format,
            base: options.base.clone(),
            graph: options.graph.clone(),
            ..engine.state.read_options.clone()
        };
        read_options.parsing.is_lenient = options.is_lenient;
        let (sender, events) = async_channel::unbounded();
        Ok((Self { options, events, skipped: None }, read_options, EventSender(sender)))
    }

    fn handle(&mut self, event: LoadEvent) {
        match (event, &mut self.options) {
            (LoadEvent::Progress(progress), LoadOptions { on_progress: Some(handler), .. }) => {
                handler(progress)
            }
            (LoadEvent::Progress(_), _) => {}
            (LoadEvent::Skipped(reject), LoadOptions { on_skip: Some(handler), .. }) => {
                handler(&reject.error, &reject.text)
            }
            (LoadEvent::Skipped(reject), _) => self.skipped.get_or_insert((reject.error, 0)).1 += 1,
        }
    }

    /// Sends the load some input, and runs callbacks while it waits for room. Returns false once the load has ended.
    fn send<T>(&mut self, sender: &Sender<T>, input: T) -> bool {
        let (mut sending, events) = (pin!(sender.send(input)), self.events.clone());
        loop {
            match futures_executor::block_on(select(pin!(events.recv()), &mut sending)) {
                Either::Left((Ok(event), _)) => self.handle(event),
                Either::Left((Err(_), _)) => return false,
                Either::Right((sent, _)) => return sent.is_ok(),
            }
        }
    }

    /// Sends the load all of `reader`, and waits for its end.
    fn feed(&mut self, reader: impl Read, blocks: Sender<io::Result<Vec<u8>>>) {
        block_reader::pump(reader, |block| self.send(&blocks, block));
        self.finish();
    }

    /// Runs callbacks until the load has ended.
    fn finish(&mut self) {
        while let Ok(event) = self.events.recv_blocking() {
            self.handle(event);
        }
    }

    /// Warns of the skipped statements that no callback has heard of.
    fn report(self, engine: &Engine) {
        if let Some((first, count)) = self.skipped {
            let (mut warnings, plural) = (Warnings::default(), if count == 1 { "" } else { "s" });
            let message =
                format_args!("skipped {} bad statement{plural}; the first: {first}", HumanCount(count));
            warnings.add_message(message, "LoadOptions::on_skip gives them all");
            engine.state.on_warning.report(&warnings);
        }
    }
}

/// A data source that reads the blocks of bytes sent to it, up to an empty one.
fn reader_source() -> (DataSource, Sender<io::Result<Vec<u8>>>) {
    let (sender, blocks) = async_channel::bounded(2);
    (DataSource::Reader { name: "the reader".into(), reader: Box::new(BlockReader::new(blocks)) }, sender)
}

/// Why a Rio parser stopped.
enum ParserStop {
    Failed(Error),
    /// The parser stopped because the load has failed; the load reports the error.
    LoadEnded,
}

/// Rio asks for a conversion from the parser's own error type.
struct RioError(ParserStop);

impl<E: std::error::Error> From<E> for RioError {
    fn from(error: E) -> Self {
        Self(ParserStop::Failed(Error::syntax(error)))
    }
}

/// Runs `parser`, and hands `send` its triples as chunks of N-Triples, until that returns false.
fn feed_parser(mut parser: impl TriplesParser, mut send: impl FnMut(Result<InputEvent>) -> bool) {
    let (mut lines, chunk) = (Vec::new(), |lines| Ok(InputEvent::Chunks(vec![Chunk::of_lines(lines)])));
    let parsed = parser.parse_all(&mut |triple| {
        terms::write_rio_triple(triple, &mut lines).map_err(|error| RioError(ParserStop::Failed(error)))?;
        if lines.len() >= CHUNK_BYTES && !send(chunk(std::mem::take(&mut lines))) {
            return Err(RioError(ParserStop::LoadEnded));
        }
        Ok(())
    });
    match parsed {
        Ok(()) => _ = send(chunk(lines)) && send(Ok(InputEvent::End)),
        Err(RioError(ParserStop::Failed(error))) => _ = send(Err(error)),
        Err(RioError(ParserStop::LoadEnded)) => {}
    }
}
