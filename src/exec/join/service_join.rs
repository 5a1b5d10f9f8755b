//! SERVICE, as a bind join: the distinct keys of the rows go to the other endpoint as VALUES, and its solutions stream
//! back. Each key has a number there, so that a solution finds its rows even if the endpoint spells a value
//! differently.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use futures_util::{StreamExt, TryStreamExt};
use tokio::sync::Semaphore;

use crate::error::{Error, ErrorKind, Result};
use crate::exec::Batch;
use crate::exec::batch::BATCH_ROWS;
use crate::exec::batch::row_set::{distinct_rows, number_terms};
use crate::exec::batch::stream::{self, BatchStream};
use crate::exec::context::QueryContext;
use crate::io::remote::{RemoteSelect, RemoteSolutions};
use crate::partition::memory_limit::MemoryAccount;
use crate::sparql::ServiceCall;
use crate::term::rdf_12;
use crate::term::{Id, Texts};

/// The most keys in one request.
const KEYS_PER_REQUEST: usize = 500;
/// How many requests of one SERVICE a worker may have waiting for their responses.
const CONCURRENT_REQUESTS: usize = 4;
/// What goes out in place of a blank node, which no other endpoint can have.
const NO_TERM: &str = "<urn:adhash:blank>";

/// What the threads of a worker share of one SERVICE.
struct ServiceState {
    turns: Arc<Semaphore>,
    has_warned: AtomicBool,
}

impl Default for ServiceState {
    fn default() -> Self {
        Self { turns: Arc::new(Semaphore::new(CONCURRENT_REQUESTS)), has_warned: AtomicBool::new(false) }
    }
}

struct ServiceJoin {
    context: QueryContext,
    call: ServiceCall,
    state: Arc<ServiceState>,
    /// The name of the variable for a key's number, which the group does not use.
    number_name: String,
}

/// A batch of input rows, by their keys.
struct ServiceInput {
    rows: Batch,
    /// The numbers of the rows that have each key.
    members: Vec<Vec<u32>>,
    texts: Texts,
    /// For each variable of the keys, and last for a variable endpoint: each key's position among `texts`.
    cells: Vec<Vec<u32>>,
    _account: MemoryAccount,
}

/// The keys that go to one endpoint together.
struct KeyRequest {
    input: Rc<ServiceInput>,
    endpoint: String,
    keys: Vec<usize>,
}

pub(crate) fn join(
    context: &QueryContext,
    number: usize,
    call: &ServiceCall,
    input: BatchStream,
) -> BatchStream {
    let number_name =
        (0..).map(|n| format!("key{n}")).find(|name| !call.group.contains(name)).unwrap_or_default();
    let state = context.state.mailbox(number);
    let join =
        Rc::new(ServiceJoin { context: context.outside_flow(), call: call.clone(), state, number_name });
    let splitter = join.clone();
    let split = move |rows| {
        let join = splitter.clone();
        async move { Ok(futures_util::stream::iter(join.requests(rows).await?).map(Ok::<_, Error>)) }
    };
    let requests = context.coalesce(input).and_then(split).try_flatten().boxed_local();
    requests
        .map_ok(move |request| join.clone().rows_of(request))
        .try_flatten_unordered(CONCURRENT_REQUESTS)
        .boxed_local()
}

impl ServiceJoin {
    async fn requests(&self, rows: Batch) -> Result<Vec<KeyRequest>> {
        let variables = Vec::from_iter(self.call.keys.iter().copied().chain(self.call.endpoint.variable()));
        let (keys, numbers) = if variables.is_empty() {
            (Batch::new(1), vec![0; rows.len()])
        } else {
            distinct_rows(&rows, &variables)
        };
        let mut members = vec![Vec::new(); keys.len()];
        numbers.iter().zip(0..).for_each(|(&key, row)| members[key as usize].push(row));
        let (ids, mut cells) = number_terms(&keys, &variables);
        let (texts, positions) = self.context.fetch_texts(&ids).await?;
        cells.iter_mut().flatten().for_each(|cell| *cell = positions[*cell as usize]);
        let account = self.context.account("SERVICE");
        account.set(texts.total_bytes())?;

        let (input, mut by_endpoint) = (
            Rc::new(ServiceInput { rows, members, texts, cells, _account: account }),
            BTreeMap::<_, Vec<_>>::new(),
        );
        for key in 0..keys.len() {
            let endpoint = self.call.endpoint.text().unwrap_or_else(|| input.text(variables.len() - 1, key));
            by_endpoint.entry(endpoint).or_default().push(key);
        }
        let request = |endpoint: &str, keys: &[usize]| KeyRequest {
            input: input.clone(),
            endpoint: endpoint.into(),
            keys: keys.into(),
        };
        Ok(by_endpoint
            .iter()
            .flat_map(|(endpoint, keys)| keys.chunks(KEYS_PER_REQUEST).map(|keys| request(endpoint, keys)))
            .collect())
    }

    fn query(&self, KeyRequest { input, keys, .. }: &KeyRequest) -> String {
        let ServiceCall { base, group, variables, keys: sent, .. } = &self.call;
        let base = base.as_ref().map_or(String::new(), |base| format!("BASE {base} "));
        if sent.is_empty() {
            return format!("{base}SELECT * WHERE {group}");
        }
        let names = String::from_iter(
            variables.iter().filter(|own| sent.contains(&own.0)).map(|own| format!(" ?{}", own.1)),
        );
        let row = |(number, &key): (usize, &usize)| {
            let values = (0..sent.len()).map(|column| match input.text(column, key) {
                "" => "UNDEF",
                text if rdf_12::has_blank_node(text) => NO_TERM,
                text => text,
            });
            format!("({number} {})\n", Vec::from_iter(values).join(" "))
        };
        let rows = String::from_iter(keys.iter().enumerate().map(row));
        let rest = if self.call.is_substituted { &group[1..group.len() - 1] } else { group };
        format!("{base}SELECT * WHERE {{ VALUES (?{}{names}) {{\n{rows}}} {rest} }}", self.number_name)
    }

    /// The joined rows of one request. If a SILENT one fails, its input rows pass as they are, so its answer is held
    /// until it is whole.
    fn rows_of(self: Rc<Self>, request: KeyRequest) -> BatchStream {
        stream::generate(async move |output| {
            let (mut held, account) = (Vec::new(), self.context.account("SERVICE SILENT"));
            let outcome = self.receive(&request, async |batch: Batch| {
                if self.call.is_silent {
                    account.add(size_of::<Batch>() + batch.bytes())?;
                    held.push(batch);
                } else {
                    output.emit(batch).await;
                }
                Ok(())
            });
            match outcome.await {
                Err(error)
                    if self.call.is_silent
                        && matches!(error.kind(), ErrorKind::Service | ErrorKind::Unsupported) =>
                {
                    if !self.state.has_warned.swap(true, Ordering::Relaxed) {
                        self.context
                            .state
                            .warn(Error::usage(format_args!("{error}; it is SILENT, so the query goes on")));
                    }
                    let KeyRequest { input, keys, .. } = &request;
                    held =
                        vec![input.rows.select(&Vec::from_iter(
                            keys.iter().flat_map(|&key| &input.members[key]).copied(),
                        ))];
                }
                outcome => outcome?,
            }
            for batch in held {
                output.emit(batch).await;
            }
            Ok(())
        })
    }

    async fn receive(
        &self,
        request: &KeyRequest,
        mut emit: impl AsyncFnMut(Batch) -> Result<()>,
    ) -> Result<()> {
        if !request.endpoint.starts_with('<') {
            return Err(Error::new(
                ErrorKind::Unsupported,
                "the variable after SERVICE is unbound, or is no IRI",
            )
            .with_help("bind it in the same group, or to the left of an OPTIONAL"));
        }
        let names = self.call.variables.iter().map(|own| &own.1).chain([&self.number_name]);
        let select = RemoteSelect {
            endpoint: request.endpoint.clone(),
            query: self.query(request),
            variables: names.cloned().collect(),
            allowed: self.call.allowed.clone(),
            turns: self.state.turns.clone(),
        };
        let (parts, width) = (select.start()?, self.call.variables.len() + 1);
        while let Some(RemoteSolutions { len, texts }) = parts.next().await? {
            let ids = self.context.intern_cells(&texts).await?;
            let (mut rows, mut solutions) = (Vec::new(), Vec::new());
            for (solution, at) in ids.chunks(width).zip(1..) {
                let members = &request.input.members[self.key_of(request, texts.get_str(at * width - 1))?];
                rows.extend(members);
                solutions.resize(rows.len(), solution);
                if rows.len() >= BATCH_ROWS || at == len {
                    emit(self.joined(
                        request.input.rows.select(&std::mem::take(&mut rows)),
                        std::mem::take(&mut solutions),
                    ))
                    .await?;
                }
            }
        }
        Ok(())
    }

    /// The key that a solution belongs to, from the text of its `number`.
    fn key_of(&self, request: &KeyRequest, number: &str) -> Result<usize> {
        let at = if self.call.keys.is_empty() {
            Some(0)
        } else {
            number.split('"').nth(1).and_then(|digits| digits.parse().ok())
        };
        at.and_then(|at: usize| request.keys.get(at)).copied().ok_or_else(|| {
            let message = format_args!(
                "SERVICE {} failed: a solution does not have the VALUES that were sent",
                request.endpoint
            );
            Error::new(ErrorKind::Service, message)
        })
    }

    /// Extends each of `rows` by its solution. A key keeps its own value, if it has one.
    fn joined(&self, mut rows: Batch, solutions: Vec<&[Id]>) -> Batch {
        for (at, &(var, _)) in self.call.variables.iter().enumerate() {
            let own = if self.call.keys.contains(&var) { rows.take(var) } else { Vec::new() };
            let value = |(row, solution): (usize, &&[Id])| {
                own.get(row).copied().filter(|id| id.is_bound()).unwrap_or(solution[at])
            };
            rows.set(var, solutions.iter().enumerate().map(value).collect());
        }
        rows
    }
}

impl ServiceInput {
    fn text(&self, column: usize, key: usize) -> &str {
        self.texts.get_str(self.cells[column][key] as usize)
    }
}
