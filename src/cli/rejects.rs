//! The statements that a lenient load skips: counted, the first few shown, and all saved if the user asks.

use std::io::Write;
use std::path::Path;

use super::args::Cli;
use super::output::CommandOutput;
use crate::error::{Error, Result};
use crate::io::Reject;
use crate::sys::units::HumanCount;

const MAX_SHOWN: usize = 5;

pub(super) struct Rejects<'a> {
    count: u64,
    first: Vec<Error>,
    file: Option<(&'a Path, CommandOutput)>,
}

impl<'a> Rejects<'a> {
    pub(super) fn open(cli: &'a Cli) -> Result<Self> {
        let path = cli.rejects.as_deref();
        if let Some(real) = path.and_then(|path| path.canonicalize().ok())
            && cli.data().any(|data| data.canonicalize().is_ok_and(|data| data == real))
        {
            return Err(Error::usage("--rejects names a file that is being loaded"));
        }
        let file = path.map(|path| CommandOutput::open(Some(path)).map(|out| (path, out))).transpose()?;
        Ok(Self { count: 0, first: Vec::new(), file })
    }

    pub(super) fn add(&mut self, Reject { error, text }: Reject) -> Result<()> {
        if let Some((_, out)) = &mut self.file {
            writeln!(out, "# {}", error.to_string().replace(char::is_control, " "))?;
            out.write_all(&text)?;
            writeln!(out)?;
        }
        self.count += 1;
        if self.first.len() < MAX_SHOWN {
            self.first.push(error);
        }
        Ok(())
    }

    pub(super) fn finish(self) -> Result<()> {
        let last = match self.file {
            Some((path, out)) => out.finish().map(|()| format!("\n  all are in {}", path.display()))?,
            None if self.count > MAX_SHOWN as u64 => "\n  and more; --rejects FILE saves them all".into(),
            None => String::new(),
        };
        if self.count > 0 {
            let plural = if self.count == 1 { "" } else { "s" };
            let first: String = self.first.iter().map(|error| format!("\n  {error}")).collect();
            log::warn!("skipped {} bad statement{plural}:{first}{last}", HumanCount(self.count));
        }
        Ok(())
    }
}
