//! `adhash serve`: its options, and the signals that stop it.

use std::ffi::c_int;
use std::net::{TcpListener, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::{Args, value_parser};
use signal_hook::consts::{SIGINT, SIGTERM, SIGUSR1};
use signal_hook::iterator::Signals;

use crate::cli::args::{Cli, size};
use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::http::{self, BearerToken, PublicUrl, Recorder, ServerLimits, ServerSettings};

/// The signals that stop the server. `mpirun` only forwards SIGUSR1, whereas after SIGTERM it soon kills the ranks.
const STOP_SIGNALS: [c_int; 3] = [SIGTERM, SIGINT, SIGUSR1];

#[derive(Args)]
pub(crate) struct Serve {
    /// The address and port; port 0 takes any that is free
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:7878")]
    listen: String,
    /// Take updates from clients that send this file's token [default: read-only]
    #[arg(long, value_name = "FILE")]
    pub(crate) update_token_file: Option<PathBuf>,
    /// Answer only clients that send this file's token, or the one for updates
    #[arg(long, value_name = "FILE")]
    read_token_file: Option<PathBuf>,
    /// Let the web pages of this origin call the server, or with * those of any; may be repeated
    #[arg(long, value_name = "ORIGIN", value_parser = origin)]
    cors: Vec<String>,
    /// Where clients find the server, if it is behind a proxy
    #[arg(long, value_name = "URL")]
    public_url: Option<PublicUrl>,
    /// Add every query to this file, as a workload for replay
    #[arg(long, value_name = "FILE")]
    record: Option<PathBuf>,
    /// Log the text of each query, update and upload that takes at least this long [default: none]
    #[arg(long, value_name = "TIME", value_parser = time)]
    log_slow: Option<Duration>,
    /// How many queries run at once
    #[arg(long, value_name = "N", default_value_t = 64, value_parser = value_parser!(u16).range(1..))]
    max_running: u16,
    /// How many more queries may wait, and how many writes; the rest get 503
    #[arg(long, value_name = "N", default_value_t = 256)]
    max_waiting: u16,
    /// How many connections are open at once
    #[arg(long, value_name = "N", default_value_t = 900, value_parser = value_parser!(u16).range(1..))]
    max_connections: u16,
    /// The longest body of a request
    #[arg(long, value_name = "SIZE", default_value = "512MiB", value_parser = size)]
    max_body: ByteSize,
    /// How long a client may be idle, take over its headers, pause in its body, or leave an answer unread
    #[arg(long, value_name = "TIME", default_value = "60s", value_parser = time)]
    client_timeout: Duration,
}

fn origin(text: &str) -> Result<String, &'static str> {
    let origin = text.strip_suffix('/').unwrap_or(text);
    let has_host_alone =
        origin.split_once("://").is_some_and(|(_, host)| !host.is_empty() && !host.contains(['/', '*']));
    (origin == "*" || has_host_alone)
        .then(|| origin.into())
        .ok_or("an origin is such as https://example.org, or *")
}

fn time(text: &str) -> Result<Duration, &'static str> {
    let allowed = Duration::from_millis(1)..=Duration::from_secs(24 * 3600);
    let time = humantime::parse_duration(text).ok().filter(|time| allowed.contains(time));
    time.ok_or("it is a time with its unit, from 1ms to 24h")
}

/// A server whose socket is already bound, so that a bad address fails before the data is loaded.
pub(crate) struct BoundServer {
    socket: TcpListener,
    settings: ServerSettings,
}

impl BoundServer {
    pub(crate) fn prepare(options: &Serve, cli: &Cli) -> Result<Self> {
        let token = |file: &Option<PathBuf>| file.as_deref().map(BearerToken::read).transpose();
        let (read_token, update_token) =
            (token(&options.read_token_file)?, token(&options.update_token_file)?);
        let socket = bind(&options.listen)?;
        if read_token.is_none() && !socket.local_addr()?.ip().to_canonical().is_loopback() {
            log::warn!("anyone who can reach {} may read the data; see --read-token-file", options.listen);
        }
        let engine = cli.settings()?;
        let limits = ServerLimits {
            running: options.max_running.into(),
            waiting: options.max_waiting.into(),
            queue_timeout: engine.limits.timeout,
            connections: options.max_connections.into(),
            body_bytes: options.max_body.0.try_into().unwrap_or(usize::MAX),
            client_timeout: options.client_timeout,
        };
        let settings = ServerSettings {
            read_token,
            update_token,
            cors: options.cors.clone(),
            public_url: options.public_url.clone(),
            recorder: options.record.as_deref().map(Recorder::open).transpose()?,
            slow_threshold: options.log_slow,
            base: cli.base.clone(),
            // An upload is lenient only if its own request says so.
            uploads: super::update::load_options(cli)?,
            union_default_graph: engine.union_default_graph,
            limits,
        };
        Ok(Self { socket, settings })
    }

    pub(crate) fn takes_updates(&self) -> bool {
        self.settings.update_token.is_some()
    }

    pub(crate) async fn run(mut self, engine: Engine, unites_graphs: bool) -> Result<()> {
        self.settings.union_default_graph = unites_graphs;
        let (mut signals, (sender, stops)) = (Signals::new(STOP_SIGNALS)?, async_channel::bounded(2));
        let forward = move || signals.forever().for_each(|_| _ = sender.try_send(()));
        std::thread::Builder::new().name("signals".into()).spawn(forward)?;
        http::serve(engine, self.socket, self.settings, stops).await
    }
}

fn bind(address: &str) -> Result<TcpListener> {
    let source = format!("--listen {address}");
    let found = address.to_socket_addrs().map_err(|error| {
        Error::usage(error).in_source(&source).with_help("give an address and a port, such as 127.0.0.1:7878")
    })?;
    TcpListener::bind(&found.collect::<Vec<_>>()[..])
        .map_err(|error| Error::from(error).in_source(&source).with_help("choose another address or port"))
}

/// Makes a worker process ignore the stop signals. Launchers signal every rank, and workers must outlive the requests
/// that are still running.
pub(crate) fn ignore_stop_signals() -> Result<()> {
    for signal in STOP_SIGNALS {
        signal_hook::flag::register(signal, std::sync::Arc::default())?;
    }
    Ok(())
}
