//! Ctrl-C, typed on a pseudo-terminal.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{Child, Command, ExitStatus};
use std::ptr::null_mut;
use std::sync::mpsc::{Receiver, RecvTimeoutError, sync_channel};
use std::time::{Duration, Instant};

use crate::support::command::Folder;
use crate::support::launch::Launch;
use crate::support::numbered_lines;
use crate::support::server::{Server, eventually};

const ENDLESS: &str = "SELECT * { ?a ?b ?c . ?d ?e ?f . ?g ?h ?i }";
const LOCAL: [&str; 4] = ["--workers", "2", "-d", "data.nt"];
const CTRL_C: &str = "\x03";
const PROMPT: &str = "adhash> ";
/// A timeout far longer than any step needs. It only turns a hang into a failure.
const TIMEOUT: Duration = Duration::from_secs(60);

/// An `adhash` process on its own pseudo-terminal.
struct Terminal {
    child: Child,
    keyboard: File,
    screen: Receiver<Vec<u8>>,
    unread: String,
}

impl Terminal {
    fn start(folder: &Folder, args: &[&str]) -> Self {
        folder.write("data.nt", numbered_lines(10_000).concat());
        let (mut ours, mut theirs) = (0, 0);
        // SAFETY: the last three arguments may be null, and the two descriptors are new and have no other owner.
        let [keyboard, device] = unsafe {
            assert_eq!(libc::openpty(&mut ours, &mut theirs, null_mut(), null_mut(), null_mut()), 0);
            [ours, theirs].map(|descriptor| {
                libc::fcntl(descriptor, libc::F_SETFD, libc::FD_CLOEXEC);
                File::from_raw_fd(descriptor)
            })
        };
        // The command does not run under `timeout`, which would get the signal too.
        let mut command = Command::new(env!("CARGO_BIN_EXE_adhash"));
        command.args(args).current_dir(folder.path(""));
        command.env("HOME", folder.path("")).env("TERM", "xterm").env_remove("RUST_LOG");
        command.stdin(device.try_clone().unwrap()).stdout(device.try_clone().unwrap()).stderr(device);
        // SAFETY: these calls are safe between fork and exec.
        unsafe {
            command.pre_exec(|| {
                // A background job inherits an ignored SIGINT, so restore the default action.
                libc::signal(libc::SIGINT, libc::SIG_DFL);
                let has_failed = libc::setsid() < 0 || libc::ioctl(0, libc::TIOCSCTTY as _, 0) < 0;
                if has_failed { Err(std::io::Error::last_os_error()) } else { Ok(()) }
            });
        }
        let (mut output, (sender, screen)) = (keyboard.try_clone().unwrap(), sync_channel(1));
        std::thread::spawn(move || {
            let mut bytes = [0; 4096];
            while let Ok(length @ 1..) = output.read(&mut bytes)
                && sender.send(bytes[..length].to_vec()).is_ok()
            {}
        });
        Self { child: command.spawn().unwrap(), keyboard, screen, unread: String::new() }
    }

    fn press(&mut self, keys: &str) {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
    }

    /// Reads the screen up to the end of `text`, and returns whether `text` appeared in time.
    fn shows(&mut self, text: &str, within: Duration) -> bool {
        let start = Instant::now();
        loop {
            if let Some(at) = self.unread.find(text) {
                self.unread.drain(..at + text.len());
                return true;
            }
            self.unread.drain(..self.unread.len().saturating_sub(1000));
            match within.checked_sub(start.elapsed()).map(|left| self.screen.recv_timeout(left)) {
                Some(Ok(bytes)) => self.unread.extend(bytes.into_iter().filter(u8::is_ascii).map(char::from)),
                _ => return false,
            }
        }
    }

    #[track_caller]
    fn expect(&mut self, text: &str) {
        assert!(self.shows(text, TIMEOUT), "no {text:?} after {:?}", self.unread);
    }

    fn end(&mut self) -> ExitStatus {
        let start = Instant::now();
        while self.screen.recv_timeout(TIMEOUT) != Err(RecvTimeoutError::Disconnected) {
            assert!(start.elapsed() < TIMEOUT, "the process goes on");
        }
        self.child.wait().unwrap()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

#[test]
fn ctrl_c_in_the_repl_cancels_the_statement_and_keeps_the_data() {
    cancel_each_kind_of_statement(&Folder::new(), &LOCAL, || {});
}

#[test]
fn ctrl_c_in_connect_cancels_the_statement_on_the_server() {
    let folder = Folder::new();
    folder.write("served.nt", numbered_lines(10_000).concat());
    let launch = Launch::available([Launch::Mpi(3)]).next().unwrap_or(Launch::Threads(2));
    let server = Server::start(&folder, launch, &["-d", "served.nt"]);
    cancel_each_kind_of_statement(&folder, &["connect", &server.url], || {
        let is_idle = || server.metric("adhash_requests_running{queue=\"read\"}") == 0.0;
        eventually("the server is idle", || is_idle().then_some(()));
    });
    assert!(server.metric("adhash_queries_cancelled_total") >= 1.0);

    // The history outlasts the process, and a line from it can be edited.
    let mut terminal = Terminal::start(&folder, &["connect", &server.url]);
    terminal.expect(PROMPT);
    terminal.press("\x1b[A");
    terminal.expect("'the value 7' };");
    terminal.press("\x02\x02\x02\x02x\r");
    terminal.expect("false");
}

/// Cancels each kind of statement with Ctrl-C, and calls `check` after each, while the REPL is still running.
fn cancel_each_kind_of_statement(folder: &Folder, args: &[&str], check: impl Fn()) {
    folder.write("endless.txt", format!("{ENDLESS}\n").repeat(1000));
    let mut terminal = Terminal::start(folder, args);
    terminal.expect(PROMPT);
    let paste = format!("\x1b[200~{ENDLESS};\n{ENDLESS};\x1b[201~");
    for statement in
        [format!("{ENDLESS};"), ".run endless.txt".into(), format!(".explain analyze {ENDLESS};"), paste]
    {
        terminal.press(&format!("{statement}\r"));
        terminal.expect("\n");
        // An analysed query prints nothing while it runs, so the first Ctrl-C may come too early.
        let press = (0..6).position(|_| {
            terminal.shows("\0", Duration::from_millis(200));
            terminal.press(CTRL_C);
            terminal.shows("cancelled", TIMEOUT / 6)
        });
        // An extra Ctrl-C reaches the line editor, which discards any input that it reads along with it.
        if press.expect(&statement) > 0 {
            terminal.shows("\0", TIMEOUT / 6);
        }
        terminal.expect(PROMPT);
        terminal.press("ASK { ?s ?p 'the value 7' };\r");
        terminal.expect("true");
        terminal.expect(PROMPT);
        check();
    }
    terminal.press(".quit\r");
    assert!(terminal.end().success());
}

#[test]
fn ctrl_c_ends_any_other_command() {
    let folder = Folder::new();
    let mut terminal = Terminal::start(&folder, &[&LOCAL[..], &["query", "-e", ENDLESS]].concat());
    terminal.expect("the value");
    terminal.press(CTRL_C);
    assert_eq!(terminal.end().signal(), Some(libc::SIGINT));
}
