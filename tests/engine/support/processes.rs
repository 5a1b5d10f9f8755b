//! Finding and signalling the ranks of a job that a test has started.

use std::fs;
use std::process::Command;

use super::server::children;

/// The process of `rank`, among the descendants of `launcher`.
pub fn process_of(rank: usize, launcher: u32) -> u32 {
    fn find(settings: &[String], process: u32) -> Option<u32> {
        let environment = fs::read(format!("/proc/{process}/environ")).unwrap_or_default();
        let is_rank =
            environment.split(|&byte| byte == 0).any(|own| settings.iter().any(|one| one.as_bytes() == own));
        is_rank
            .then_some(process)
            .or_else(|| children(process).into_iter().find_map(|child| find(settings, child)))
    }
    find(&["OMPI_COMM_WORLD_RANK", "PMI_RANK"].map(|name| format!("{name}={rank}")), launcher).unwrap()
}

pub fn signal(name: &str, process: u32) {
    assert!(Command::new("sh").args(["-c", &format!("kill -{name} {process}")]).status().unwrap().success());
}

/// Whether `process` has exited, though it may not have been reaped.
pub fn has_ended(process: u32) -> bool {
    fs::read_to_string(format!("/proc/{process}/stat")).map_or(true, |stat| stat.contains(") Z "))
}
