//! Runs `adhash serve` on a free loopback port, and sends it requests.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use ureq::http::{HeaderMap, Request};

use super::answer::Answer;
use super::command::Folder;
use super::launch::Launch;

/// The update token of a server from [`Server::writable`].
pub const TOKEN: &str = "a-token-for-writing";
pub const AUTHORIZED: (&str, &str) = ("Authorization", "Bearer a-token-for-writing");
/// A timeout far longer than any request needs. It only turns a hang into a failure.
pub const TIMEOUT: Duration = Duration::from_secs(120);

/// A running server, which is stopped on drop.
pub struct Server {
    /// The base URL, such as `http://127.0.0.1:40000`.
    pub url: String,
    child: Child,
    launch: Launch,
    log: Arc<Mutex<String>>,
    reader: Option<JoinHandle<()>>,
}

impl Server {
    /// Runs `adhash serve ARGS` in `folder`, and waits until it listens.
    pub fn start(folder: &Folder, launch: Launch, args: &[&str]) -> Self {
        Self::with_environment(folder, launch, args, &[])
    }

    pub fn with_environment(
        folder: &Folder,
        launch: Launch,
        args: &[&str],
        variables: &[(&str, &str)],
    ) -> Self {
        let args = [&["serve", "--listen", "127.0.0.1:0"], args].concat();
        Self::spawn(folder.command(launch, &args).envs(variables.iter().copied()), launch)
    }

    /// Runs `command`, which starts a server under `timeout`, and waits until that listens.
    pub fn spawn(command: &mut Command, launch: Launch) -> Self {
        let mut child = command.spawn().unwrap();
        let (lines, log) =
            (BufReader::new(child.stderr.take().unwrap()).lines(), Arc::<Mutex<String>>::default());
        let written = log.clone();
        let reader =
            thread::spawn(move || lines.for_each(|line| *written.lock().unwrap() += &(line.unwrap() + "\n")));
        let mut server = Self { url: String::new(), child, launch, log, reader: Some(reader) };
        server.url = server.wait_for_log("listening on ").split_whitespace().next().unwrap().into();
        server
    }

    /// Starts a server that accepts updates with [`TOKEN`], which it reads from the file `token`.
    pub fn writable(folder: &Folder, launch: Launch, args: &[&str]) -> Self {
        folder.write("token", format!("{TOKEN}\n"));
        Self::start(folder, launch, &[&["--update-token-file", "token"], args].concat())
    }

    pub fn address(&self) -> &str {
        self.url.strip_prefix("http://").unwrap()
    }

    /// The server's standard error so far.
    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    /// Returns the log and clears it, so that a panic logged so far does not fail the test.
    #[cfg(debug_assertions)]
    pub fn take_log(&self) -> String {
        std::mem::take(&mut self.log.lock().unwrap())
    }

    /// Waits until the log holds `text`, and returns what follows that.
    #[track_caller]
    pub fn wait_for_log(&self, text: &str) -> String {
        eventually(text, || {
            let has_ended = self.reader.as_ref().is_none_or(JoinHandle::is_finished);
            let rest = self.log().split_once(text).map(|(_, rest)| rest.to_owned());
            assert!(
                rest.is_some() || !has_ended,
                "the server ended without saying {text:?}:\n{}",
                self.log()
            );
            rest
        })
    }

    /// Sends a request. Returns an error if no complete response arrives.
    pub fn try_send(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &[u8],
    ) -> Result<Reply, ureq::Error> {
        let config =
            ureq::Agent::config_builder().http_status_as_error(false).proxy(None).accept_encoding("");
        let agent = config.timeout_global(Some(TIMEOUT)).build().new_agent();
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request = headers.iter().fold(request, |request, (name, value)| request.header(*name, *value));
        let response = match method {
            "POST" | "PUT" => agent.run(request.body(body)?),
            _ => agent.run(request.body(())?),
        };
        let (head, mut body) = response?.into_parts();
        let text = body.with_config().limit(u64::MAX).read_to_string()?;
        Ok(Reply { status: head.status.as_u16(), headers: head.headers, text })
    }

    #[track_caller]
    pub fn send(&self, method: &str, path: &str, headers: &[(&str, &str)], body: &str) -> Reply {
        let reply = self.try_send(method, path, headers, body.as_bytes());
        reply.unwrap_or_else(|error| panic!("{method} {path}: {error}\n{}", self.log()))
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, &[], "")
    }

    /// Posts a query, with `headers` added.
    #[track_caller]
    pub fn ask(&self, query: &str, headers: &[(&str, &str)]) -> Reply {
        self.send(
            "POST",
            "/sparql",
            &[&[("Content-Type", "application/sparql-query")], headers].concat(),
            query,
        )
    }

    /// The rows of a query that must succeed.
    #[track_caller]
    pub fn select(&self, query: &str) -> Answer {
        Answer::from_tsv(&self.ask(query, &[("Accept", "text/tab-separated-values")]).expect(200, "").text)
    }

    #[track_caller]
    pub fn update(&self, update: &str) -> Reply {
        self.send("POST", "/sparql", &[("Content-Type", "application/sparql-update"), AUTHORIZED], update)
    }

    /// The value of a series of `/metrics`, named with its labels.
    #[track_caller]
    pub fn metric(&self, series: &str) -> f64 {
        let page = self.get("/metrics").text;
        let value = page.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
        value.unwrap_or_else(|| panic!("there is no {series} in\n{page}")).parse().unwrap()
    }

    /// Signals the process that a user would have started: `adhash`, or `mpirun`.
    pub fn signal(&self, name: &str) {
        // The child process is the `timeout` that wraps the server.
        for process in children(self.child.id()) {
            Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status().unwrap();
        }
    }

    /// The process that the server was started with, above those of its launcher and its ranks.
    pub fn process(&self) -> u32 {
        self.child.id()
    }

    /// The processor time that all of the server's ranks have used so far.
    pub fn processor_time(&self) -> Duration {
        fn of(process: u32) -> Duration {
            let tasks = std::fs::read_dir(format!("/proc/{process}/task")).unwrap();
            let nanoseconds = tasks.filter_map(|task| {
                std::fs::read_to_string(task.ok()?.path().join("schedstat"))
                    .ok()?
                    .split(' ')
                    .next()?
                    .parse()
                    .ok()
            });
            nanoseconds.map(Duration::from_nanos).chain(children(process).into_iter().map(of)).sum()
        }
        of(self.child.id())
    }

    /// The most resident memory that a server on threads has had so far, in bytes.
    pub fn peak_bytes(&self) -> u64 {
        self.memory_bytes("VmHWM:")
    }

    pub fn resident_bytes(&self) -> u64 {
        self.memory_bytes("VmRSS:")
    }

    fn memory_bytes(&self, field: &str) -> u64 {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", children(self.child.id())[0])).unwrap();
        let size = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
        size.unwrap().trim().parse::<u64>().unwrap() << 10
    }

    /// Waits for the server to exit, and returns its exit status.
    pub fn wait(&mut self) -> Option<i32> {
        let status = self.child.wait().unwrap();
        self.reader.take().map(JoinHandle::join);
        status.code()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if self.reader.is_some() {
            self.signal(if matches!(self.launch, Launch::Threads(_)) { "KILL" } else { "TERM" });
            self.wait();
        }
        assert!(thread::panicking() || !self.log().contains("panicked"), "{}", self.log());
    }
}

pub fn children(process: u32) -> Vec<u32> {
    let tasks = std::fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
    let listed: String =
        tasks.filter_map(|task| std::fs::read_to_string(task.path().join("children")).ok()).collect();
    listed.split_whitespace().map(|child| child.parse().unwrap()).collect()
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub text: String,
}

impl Reply {
    /// Asserts the status, and that the body holds `text`.
    #[track_caller]
    pub fn expect(self, status: u16, text: &str) -> Self {
        assert!(
            self.status == status && self.text.contains(text),
            "not {status} {text:?}: {} {}",
            self.status,
            self.text
        );
        self
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(|value| value.to_str().unwrap())
    }
}

/// Polls `attempt` until it returns a value. Panics with `what` on timeout.
#[track_caller]
pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(outcome) = attempt() {
            return outcome;
        }
        assert!(start.elapsed() < TIMEOUT, "this never happened: {what}");
        thread::sleep(Duration::from_millis(10));
    }
}

/// Percent-encodes `text` for use as the value of a URL parameter.
pub fn encoded(text: &str) -> String {
    percent_encoding::utf8_percent_encode(text, percent_encoding::NON_ALPHANUMERIC).to_string()
}
