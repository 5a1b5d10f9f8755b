//! The REPL. Lines are read on a separate thread, so that the coordinator's event loop keeps running at the prompt.
//!
//! `statements` finds where a statement ends, `backend` runs it, and `interrupt` cancels it on Ctrl-C.

pub(crate) mod backend;
mod interrupt;
pub(crate) mod statements;

use std::collections::VecDeque;
use std::io::{self, BufRead, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use async_channel::{Receiver, Sender};
use rustyline::error::ReadlineError;

use self::backend::{Backend, ParsedRequest, View};
use self::interrupt::Interrupts;
use self::statements::{finished, is_blank, is_prologue};
use super::args::Cli;
use super::input::QueryText;
use super::output::CommandOutput;
use super::{report, say, workload};
use crate::cli::choices::RESULT_FORMATS;
use crate::engine::{Prologue, Query};
use crate::error::{Error, Result};
use crate::io::results::ResultFormat;
use crate::sys::Launcher;
use crate::sys::units::HumanCount;

const HELP: &str = "\
Type a SPARQL query or update, over as many lines as you like, and end it with a ; at the end of a line.
PREFIX and BASE declarations are remembered. On a terminal, Ctrl-C cancels a running query.
Operations that must happen together go in one statement: put their ; anywhere but last on a line.

  .explain [analyze] [QUERY;]  the plan of QUERY, or of the last query; with analyze, what really happened too
  .format [NAME]               show or set the format of results
  .run FILE                    run the queries in a file or a folder; an update file is one request
  .checkpoint                  write the store anew, and empty its log
  .queries                     with adhash connect: the server's running and waiting requests
  .cancel ID                   with adhash connect: cancel one of them
  .heat                        the heat map: which patterns the queries have
  .replicas                    the patterns that have been copied, and the budget
  .stats                       triples, predicates, memory and balance
  .templates                   the data's own schema
  .help                        this text
  .quit                        leave; so does the end of input
";

enum InputLine {
    Text(String),
    /// A line that is not UTF-8, with U+FFFD in place of the invalid bytes.
    NotUtf8(String),
    /// Ctrl-C, which drops the statement being typed.
    Interrupted,
    Unreadable(io::Error),
}

/// A request to the input thread for the next line.
#[derive(Default)]
struct Prompt {
    continues: bool,
    /// The statements to add to the line editor's history.
    entered: Vec<String>,
    /// Whether the last statement was cancelled, which also discards the rest of a paste.
    cancelled: bool,
}

pub(super) async fn run(backend: &impl Backend, cli: &Cli, out: &mut CommandOutput) -> Result<ExitCode> {
    let is_terminal = io::stdin().is_terminal() && !Launcher::relays_output();
    if is_terminal || Launcher::relays_output() {
        log::info!("ready: end a query with ; or type .help");
    }
    // Install the handler before the line editor starts, as the editor restores the handler it found after each line.
    let interrupts = is_terminal.then(Interrupts::catch).transpose()?;
    let ((prompts, asked), (answers, lines)) = (async_channel::bounded(1), async_channel::bounded(1));
    let reader = if is_terminal { edit_lines } else { read_lines };
    std::thread::Builder::new().name("input".into()).spawn(move || reader(&asked, &answers))?;

    let prologue = cli.prologue()?;
    let format = cli.format.unwrap_or(ResultFormat::Table);
    let mut repl = Repl { backend, out, format, prologue, last: None, failed: false };
    let (mut pending, mut prompt, mut lines_read) =
        (QueryText::given("input", String::new()), Prompt::default(), 0);
    // A statement with invalid UTF-8 is still read to its end, so that its remainder is not run as a statement.
    let mut has_bad_encoding = false;
    loop {
        _ = prompts.send(Prompt { continues: !pending.text.is_empty(), ..std::mem::take(&mut prompt) }).await;
        let line = lines.recv().await;
        let is_end = line.is_err();
        if matches!(&line, Ok(InputLine::Text(line)) if line.trim_start().starts_with('.'))
            && is_prologue(&pending.text)
        {
            let outcome = repl.parse(&pending);
            repl.report_outcome(outcome.map(drop))?;
            prompt.entered.push(std::mem::take(&mut pending.text));
        }
        if pending.text.is_empty() {
            (pending.lines_before, has_bad_encoding) = (if is_terminal { 0 } else { lines_read }, false);
        }
        lines_read += 1;
        match line {
            Ok(InputLine::Text(line)) if line.trim() == ".quit" && !is_in_string(&pending.text) => break,
            Ok(InputLine::Text(line)) => pending.text += &(line + "\n"),
            Ok(InputLine::NotUtf8(line)) => {
                if !has_bad_encoding {
                    repl.report_outcome(Err(Error::syntax("the text is not UTF-8")
                        .at(lines_read, None)
                        .in_source("input")))?;
                }
                // Drop invalid bytes between two statements, so that they do not discard the second.
                if !pending.text.is_empty() || !line.trim_start().starts_with(char::REPLACEMENT_CHARACTER) {
                    pending.text += &(line + "\n");
                }
                has_bad_encoding = true;
            }
            Ok(InputLine::Interrupted) => pending.text.clear(),
            Ok(InputLine::Unreadable(error)) => {
                pending.text.clear();
                repl.report_outcome(Err(Error::from(error).at(lines_read, None).in_source("input")))?;
            }
            Err(_) => {}
        }
        if let Some(statement) = complete(&pending.text).or(is_end.then_some(&pending.text)) {
            let statement = pending.excerpt(statement, pending.lines_before);
            prompt.entered.push(std::mem::take(&mut pending.text));
            let outcome = match &interrupts {
                _ if has_bad_encoding => {
                    // Remember the skipped statement's prefixes, as later statements may rely on them.
                    repl.prologue.learn(&statement.text);
                    Some(Ok(ReplControl::Continue))
                }
                Some(interrupts) => interrupts.cancel(repl.statement(statement)).await,
                None => Some(repl.statement(statement).await),
            };
            match outcome {
                Some(Ok(ReplControl::Quit)) => break,
                Some(outcome) => repl.report_outcome(outcome.map(drop))?,
                None => {
                    repl.report_outcome(Ok(()))?;
                    // The terminal has echoed ^C, perhaps in the middle of a row.
                    say(format_args!("\ncancelled"));
                    prompt.cancelled = true;
                }
            }
        }
        if is_end {
            break;
        }
    }
    // Only a script's errors set the exit code: an interactive user has already seen them.
    Ok(if repl.failed && !is_terminal { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn is_in_string(text: &str) -> bool {
    use crate::engine::lexer::{Token, tokens};
    tokens(text).last().is_some_and(|(token, _)| token == Token::OpenLongString)
}

/// The statement in `text`, if it is complete. A dot command is one line, unless it holds a query.
fn complete(text: &str) -> Option<&str> {
    let last_line = text.trim_end_matches('\n').rsplit('\n').next().unwrap_or_default();
    let holds_query = parse_explain(text).is_some_and(|(_, query)| !is_blank(query));
    if text.trim_start().starts_with('.') && !holds_query {
        return Some(text.trim_end().trim_end_matches(';'));
    }
    if is_blank(text) { Some("") } else { last_line.contains(';').then(|| finished(text))? }
}

/// Parses an `.explain` command into whether to analyse, and the query text that follows.
fn parse_explain(text: &str) -> Option<(bool, &str)> {
    fn after<'a>(text: &'a str, word: &str) -> Option<&'a str> {
        let rest = text.trim_start_matches([' ', '\t']).strip_prefix(word)?;
        rest.chars().next().is_none_or(|next| next.is_whitespace() || next == ';').then_some(rest)
    }
    let rest = after(text, ".explain")?;
    Some(after(rest, "analyze").or(after(rest, "--analyze")).map_or((false, rest), |rest| (true, rest)))
}

/// Expands a leading `~`, as no shell has done so for a path typed in the REPL.
fn expand_home(path: &str) -> PathBuf {
    match (Path::new(path).strip_prefix("~"), std::env::home_dir()) {
        (Ok(rest), Some(home)) => home.join(rest),
        _ => path.into(),
    }
}

enum ReplControl {
    Continue,
    Quit,
}

struct Repl<'a, B> {
    backend: &'a B,
    out: &'a mut CommandOutput,
    format: ResultFormat,
    prologue: Prologue,
    last: Option<ParsedRequest<Query>>,
    failed: bool,
}

impl<B: Backend> Repl<'_, B> {
    /// Flushes the output, and reports any error without ending the REPL. Only a closed output pipe is returned.
    fn report_outcome(&mut self, outcome: Result<()>) -> Result<()> {
        match outcome.and(self.out.flush().map_err(Error::from)) {
            Err(error) if error.is_closed_pipe() => return Err(error),
            Err(error) => {
                report(&error);
                self.failed = true;
            }
            Ok(()) => {}
        }
        Ok(())
    }

    async fn statement(&mut self, mut statement: QueryText) -> Result<ReplControl> {
        if let Some((analyze, query)) = parse_explain(&statement.text) {
            // Replace the `.explain` command with spaces, so that error columns match what was typed.
            statement.text = " ".repeat(statement.text.len() - query.len()) + query;
            self.last = self.parse(&statement)?.or(self.last.take());
            let query = self.last.clone().ok_or_else(|| Error::syntax("there is no query to explain yet"))?;
            self.out.write_all(self.backend.explain(query, analyze).await?.as_bytes())?;
        } else if let Some(command) = statement.text.trim().strip_prefix('.') {
            let (name, argument) = command.split_once(char::is_whitespace).unwrap_or((command, ""));
            return self.command(name, argument.trim()).await;
        } else {
            self.request(&statement).await?;
        }
        Ok(ReplControl::Continue)
    }

    async fn command(&mut self, name: &str, argument: &str) -> Result<ReplControl> {
        match (name, argument) {
            ("quit" | "exit", "") => return Ok(ReplControl::Quit),
            ("help", _) => self.out.write_all(HELP.as_bytes())?,
            ("stats", "") => self.show(View::Stats).await?,
            ("templates", "") => self.show(View::Templates).await?,
            ("checkpoint", "") => self.backend.checkpoint().await?,
            ("heat", "") => self.show(View::Heat).await?,
            ("replicas", "") => self.show(View::Replicas).await?,
            ("queries", "") => self.show(View::Requests).await?,
            ("cancel", id) => {
                let wrong = |_| {
                    Error::syntax(".cancel needs the number of a request").with_help(".queries lists them")
                };
                self.backend.cancel(id.parse().map_err(wrong)?).await?;
            }
            ("format", "") => writeln!(self.out, "{}", RESULT_FORMATS.name(self.format))?,
            ("format", name) => {
                self.format = RESULT_FORMATS.find(name).ok_or_else(|| {
                    let names = RESULT_FORMATS.names();
                    Error::syntax(format_args!("there is no format {name}"))
                        .with_help(format_args!("use one of {}", names.join(", ")))
                })?;
            }
            ("run", "") => return Err(Error::syntax(".run needs the name of a file")),
            ("run", path) => {
                for entry in workload::read(&[expand_home(path.trim_matches(['"', '\'']))])? {
                    let outcome = self.request(&entry.query).await;
                    self.report_outcome(outcome)?;
                }
            }
            _ => {
                return Err(Error::syntax(format_args!("there is no command .{name} {argument}"))
                    .with_help("type .help"));
            }
        }
        Ok(ReplControl::Continue)
    }

    async fn show(&mut self, view: View) -> Result<()> {
        Ok(self.out.write_all(self.backend.show(view).await?.as_bytes())?)
    }

    /// Parses `text` with the REPL's PREFIX and BASE declarations so far, and remembers those that it adds.
    fn parse_with<T>(
        &mut self,
        text: &QueryText,
        parse: fn(&QueryText, &Prologue) -> Result<T>,
    ) -> Result<Option<ParsedRequest<T>>> {
        let before = text.own_prologue(&self.prologue)?;
        if self.prologue.learn(&text.text) {
            return Ok(None);
        }
        Ok(Some(ParsedRequest { parsed: parse(text, &before)?, text: format!("{before}{}", text.text) }))
    }

    /// Parses `text` as a query. Returns `None` if it only declares prefixes.
    fn parse(&mut self, text: &QueryText) -> Result<Option<ParsedRequest<Query>>> {
        self.parse_with(text, QueryText::parse)
    }

    async fn request(&mut self, text: &QueryText) -> Result<()> {
        if !text.is_update() {
            return self.query(text).await;
        }
        let start = Instant::now();
        let Some(update) = self.parse_with(text, QueryText::parse_update)? else { return Ok(()) };
        self.backend.update(update, start).await
    }

    async fn query(&mut self, text: &QueryText) -> Result<()> {
        let start = Instant::now();
        let Some(query) = self.parse(text)? else { return Ok(()) };
        self.last = Some(query.clone());
        let (rows, mode) = self.backend.query(query, self.format, self.out).await?;
        let milliseconds = start.elapsed().as_secs_f64() * 1e3;
        let plural = if rows == 1 { "" } else { "s" };
        log::info!("{} row{plural} in {milliseconds:.2} ms, {mode} mode", HumanCount(rows));
        Ok(())
    }
}

fn read_lines(prompts: &Receiver<Prompt>, answers: &Sender<InputLine>) {
    let mut lines = io::stdin().lock().split(b'\n');
    while prompts.recv_blocking().is_ok()
        && let Some(line) = lines.next()
    {
        // Stop after a read error, which would repeat for ever.
        let is_fatal = line.is_err();
        let line = line.map_or_else(InputLine::Unreadable, |bytes| {
            let text = String::from_utf8_lossy(bytes.strip_suffix(b"\r").unwrap_or(&bytes));
            let kind = if str::from_utf8(&bytes).is_ok() { InputLine::Text } else { InputLine::NotUtf8 };
            kind(text.trim_start_matches('\u{FEFF}').into())
        });
        if answers.send_blocking(line).is_err() || is_fatal {
            return;
        }
    }
}

fn edit_lines(prompts: &Receiver<Prompt>, answers: &Sender<InputLine>) {
    let config = rustyline::Config::builder().behavior(rustyline::Behavior::PreferTerm).build();
    let Ok(mut editor) = rustyline::DefaultEditor::with_config(config) else {
        return read_lines(prompts, answers);
    };
    let history = std::env::home_dir().map(|home| home.join(".adhash_history"));
    // The history is a convenience: the REPL works without its file.
    if let Some(history) = &history {
        _ = editor.load_history(history);
    }
    // A paste comes as one text of many lines, and may hold several statements.
    let mut unread = VecDeque::new();
    while let Ok(Prompt { continues, entered, cancelled }) = prompts.recv_blocking() {
        for statement in entered {
            if editor.add_history_entry(statement.trim()).unwrap_or(false)
                && let Some(history) = &history
            {
                _ = editor.append_history(history);
            }
        }
        if cancelled || unread.is_empty() {
            unread = match editor.readline(if continues { "   ...> " } else { "adhash> " }) {
                Ok(text) => text.split('\n').map(|line| InputLine::Text(line.into())).collect(),
                Err(ReadlineError::Interrupted) => [InputLine::Interrupted].into(),
                Err(_) => return,
            };
        }
        if unread.pop_front().is_none_or(|line| answers.send_blocking(line).is_err()) {
            return;
        }
    }
}
