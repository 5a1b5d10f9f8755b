//! Writes: SPARQL Update, single quads and named graphs. Each method of [`Engine`] is a transaction of its own.

use oxrdf::{GraphNameRef, NamedOrBlankNodeRef, Quad, QuadRef};

use super::{Engine, Prologue, RequestKind, Transaction, Update, stopped, terms, wait};
pub use crate::coordinator::Changes;
use crate::coordinator::WriteTransaction;
use crate::error::Result;
use crate::term::text;
use crate::write::{Sign, journal};

/// How many bytes of a caller's quads, as text, cross to the coordinator at a time.
const BLOCK_BYTES: usize = 1 << 20;

impl Transaction<'_> {
    /// Applies a SPARQL Update request. Its LOAD reads any local file that this process can.
    pub fn update(&mut self, sparql: &str) -> Result<Changes> {
        let (sparql, options) = (sparql.to_owned(), self.engine.state.read_options.clone());
        self.write(
            async move |transaction| {
                transaction.apply(Update::parse(&sparql, &Prologue::default())?, Some(&options)).await
            },
            || {},
        )
    }

    /// Adds a quad, and returns whether it was new. A blank node keeps its label, so one from an answer is that node.
    pub fn insert<'a>(&mut self, quad: impl Into<QuadRef<'a>>) -> Result<bool> {
        Ok(self.change_quads(Sign::Add, [terms::quad_texts(quad.into())])?.inserted > 0)
    }

    /// Adds many quads in one step, which is far faster than one [`Self::insert`] each.
    pub fn extend(&mut self, quads: impl IntoIterator<Item = impl Into<Quad>>) -> Result<Changes> {
        self.change_quads(Sign::Add, quads.into_iter().map(|quad| terms::quad_texts(quad.into().as_ref())))
    }

    /// Removes a quad, and returns whether it was there.
    pub fn remove<'a>(&mut self, quad: impl Into<QuadRef<'a>>) -> Result<bool> {
        Ok(self.change_quads(Sign::Remove, [terms::quad_texts(quad.into())])?.deleted > 0)
    }

    /// Makes an empty named graph, and returns whether it was new.
    pub fn insert_named_graph<'a>(&mut self, name: impl Into<NamedOrBlankNodeRef<'a>>) -> Result<bool> {
        let name = name.into();
        let (exists, text) = (self.contains_named_graph(name), text::of_untrusted(name.into()));
        self.write(async move |transaction| transaction.create_graph(&text?).await, || {})?;
        Ok(!exists?)
    }

    /// Removes all quads of a graph. A named graph goes on existing.
    pub fn clear_graph<'a>(&mut self, graph: impl Into<GraphNameRef<'a>>) -> Result<Changes> {
        let text = terms::graph_term(graph.into()).map(text::of_untrusted).transpose();
        self.write(async move |transaction| transaction.clear_graph(text?.as_deref(), false).await, || {})
    }

    /// Removes a named graph with its quads, and returns whether it existed.
    pub fn remove_named_graph<'a>(&mut self, name: impl Into<NamedOrBlankNodeRef<'a>>) -> Result<bool> {
        let name = name.into();
        let (exists, text) = (self.contains_named_graph(name), text::of_untrusted(name.into()));
        self.write(async move |transaction| transaction.clear_graph(Some(&text?), true).await, || {})?;
        exists
    }

    /// Removes all triples, quads and named graphs.
    pub fn clear(&mut self) -> Result<Changes> {
        self.update("DROP ALL")
    }

    /// Streams quads to the coordinator as blocks of write-ahead log lines. An empty block marks the end.
    fn change_quads(
        &mut self,
        sign: Sign,
        quads: impl IntoIterator<Item = Result<[String; 4]>>,
    ) -> Result<Changes> {
        let (sender, blocks) = async_channel::bounded::<Result<Vec<u8>>>(2);
        let feed = move || {
            let mut block = Vec::new();
            for quad in quads {
                match quad {
                    Ok(texts) => {
                        journal::write_line(sign, texts.each_ref().map(String::as_bytes), &mut block)
                    }
                    Err(error) => {
                        _ = sender.send_blocking(Err(error));
                        return;
                    }
                }
                if block.len() >= BLOCK_BYTES && sender.send_blocking(Ok(std::mem::take(&mut block))).is_err()
                {
                    return;
                }
            }
            if !block.is_empty() {
                _ = sender.send_blocking(Ok(block));
            }
            _ = sender.send_blocking(Ok(Vec::new()));
        };
        let step = async move |transaction: &mut WriteTransaction| {
            let next = async || {
                Ok(Some(blocks.recv().await.map_err(|_| stopped())??).filter(|block| !block.is_empty()))
            };
            transaction.change_lines(sign, next).await
        };
        self.write(step, feed)
    }
}

impl Engine {
    /// Applies a SPARQL Update request: all of its operations, or on an error none. Its LOAD reads any local file
    /// that this process can.
    ///
    /// ```
    /// let engine = adhash::Engine::open(adhash::Options::new().workers(2))?;
    /// let changes = engine.update("INSERT DATA { <urn:ada> <urn:knows> <urn:bob>, <urn:eve> }")?;
    /// assert_eq!((changes.inserted, changes.deleted), (2, 0));
    /// # Ok::<(), adhash::Error>(())
    /// ```
    pub fn update(&self, sparql: &str) -> Result<Changes> {
        let (_listed, engine) = self.listed(RequestKind::Update, sparql);
        let (writer, control) = (self.state.writing_threads.enter()?, engine.cancellation.clone());
        control.check()?;
        let (sparql, files) = (sparql.to_owned(), self.state.read_options.clone());
        let commit = wait(&self.spawn(async move |session, outcome| {
            let commit = match Update::parse(&sparql, &Prologue::default()) {
                Ok(update) => session.update_under(control, update, Some(&files)).await,
                Err(error) => Err(error),
            };
            _ = outcome.send(commit).await;
        }))?;
        // The warning handler may start a write of its own.
        drop(writer);
        Ok(self.committed(commit))
    }

    /// Adds a quad, and returns whether it was new. A blank node keeps its label, so one from an answer is that node.
    ///
    /// ```
    /// use adhash::oxrdf::{GraphNameRef, NamedNodeRef, QuadRef};
    ///
    /// let engine = adhash::Engine::open(adhash::Options::new().workers(2))?;
    /// let [ada, knows, bob] = ["urn:ada", "urn:knows", "urn:bob"].map(NamedNodeRef::new_unchecked);
    /// let quad = QuadRef::new(ada, knows, bob, GraphNameRef::DefaultGraph);
    /// assert!(engine.insert(quad)? && engine.contains(quad)?);
    /// assert!(engine.remove(quad)? && engine.is_empty()?);
    /// # Ok::<(), adhash::Error>(())
    /// ```
    pub fn insert<'a>(&self, quad: impl Into<QuadRef<'a>>) -> Result<bool> {
        self.autocommit(|transaction| transaction.insert(quad))
    }

    /// Adds many quads: all of them, or on an error none. It is far faster than one [`Self::insert`] each.
    pub fn extend(&self, quads: impl IntoIterator<Item = impl Into<Quad>>) -> Result<Changes> {
        self.autocommit(|transaction| transaction.extend(quads))
    }

    /// Removes a quad, and returns whether it was there.
    pub fn remove<'a>(&self, quad: impl Into<QuadRef<'a>>) -> Result<bool> {
        self.autocommit(|transaction| transaction.remove(quad))
    }

    /// Makes an empty named graph, and returns whether it was new.
    pub fn insert_named_graph<'a>(&self, name: impl Into<NamedOrBlankNodeRef<'a>>) -> Result<bool> {
        self.autocommit(|transaction| transaction.insert_named_graph(name))
    }

    /// Removes all quads of a graph. A named graph goes on existing.
    pub fn clear_graph<'a>(&self, graph: impl Into<GraphNameRef<'a>>) -> Result<Changes> {
        self.autocommit(|transaction| transaction.clear_graph(graph))
    }

    /// Removes a named graph with its quads, and returns whether it existed.
    pub fn remove_named_graph<'a>(&self, name: impl Into<NamedOrBlankNodeRef<'a>>) -> Result<bool> {
        self.autocommit(|transaction| transaction.remove_named_graph(name))
    }

    /// Removes all triples, quads and named graphs.
    pub fn clear(&self) -> Result<Changes> {
        self.autocommit(|transaction| transaction.clear())
    }

    /// Checkpoints the store, which empties its write-ahead log and frees the space of deleted data. The engine also
    /// does so by itself as the log grows.
    pub fn checkpoint(&self) -> Result<()> {
        let _writer = self.state.writing_threads.enter()?;
        self.cancellation.check()?;
        wait(&self.spawn(async |session, outcome| _ = outcome.send(session.checkpoint().await).await))
    }

    fn autocommit<T>(&self, write: impl FnOnce(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        let mut transaction = self.transaction()?;
        let outcome = write(&mut transaction)?;
        transaction.commit()?;
        Ok(outcome)
    }
}
