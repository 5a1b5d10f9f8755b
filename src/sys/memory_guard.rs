//! The memory guard, which fails a load or a query before the kernel's out-of-memory killer ends the process.
//!
//! Work claims memory before it allocates. Whenever the claims add up to [`CHECK_INTERVAL_BYTES`], the guard reads how
//! much memory the host, the process's control groups and its address space have left. The first two reflect every
//! rank's use, so the ranks on one host need not coordinate.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::{env, fs};

use bytesize::ByteSize;

use super::address_space;
use crate::error::{Error, Result};

const CHECK_INTERVAL_BYTES: u64 = 16 << 20;
/// The environment variable that caps resident memory during a load: `SIZE` for each process, or `RANK:SIZE` for one.
const CEILING_VARIABLE: &str = "ADHASH_LOAD_MEMORY";

pub(crate) struct MemoryGuard {
    rank: usize,
    is_for_load: bool,
    /// The number of workers on this host, whose memory is assumed to grow at the same rate.
    workers_on_host: u64,
    /// The bytes claimed since the guard last read how much memory is free.
    claimed: AtomicU64,
    /// The bytes that each worker may allocate at any moment without first claiming them from the memory guard.
    headroom: AtomicU64,
    cgroups: OnceLock<Vec<Cgroup>>,
}

impl MemoryGuard {
    pub(crate) fn new(rank: usize, workers: usize) -> Self {
        let number = |name: &str| env::var(name).ok()?.parse::<usize>().ok().filter(|&number| number > 0);
        let on_host = number("OMPI_COMM_WORLD_LOCAL_SIZE")
            .or_else(|| number("MPI_LOCALNRANKS"))
            .or_else(|| Some(workers.div_ceil(number("SLURM_STEP_NUM_NODES")?)));
        let workers_on_host = on_host.unwrap_or(workers).min(workers) as u64;
        Self {
            rank,
            is_for_load: true,
            workers_on_host,
            claimed: AtomicU64::new(0),
            headroom: AtomicU64::new(0),
            cgroups: OnceLock::new(),
        }
    }

    pub(crate) fn for_query(rank: usize, workers: usize) -> Self {
        Self { is_for_load: false, ..Self::new(rank, workers) }
    }

    /// A guard for a loading thread of the coordinator.
    pub(crate) fn on_coordinator() -> Self {
        Self::new(0, 1)
    }

    /// One worker's even share of all the memory that its host and its limits allow; `None` if that is not known.
    pub(crate) fn share_of_host(&self) -> Option<u64> {
        let root = Path::new("/");
        let limits = Cgroup::all(root).into_iter().map(|cgroup| cgroup.limit);
        let shared = limits.chain(host_memory(root).map(|(total, _)| total)).min();
        shared.map(|bytes| bytes / self.workers_on_host).into_iter().chain(address_space::limit()).min()
    }

    /// Claims `bytes` that the caller is about to allocate, and fails if they would not fit in memory.
    #[inline]
    pub(crate) fn claim(&self, bytes: usize) -> Result<()> {
        self.claim_for(1, bytes as u64)
    }

    /// Claims `bytes` that every worker on the host is about to allocate, and fails if they would not all fit in
    /// memory.
    pub(crate) fn claim_on_each(&self, bytes: usize) -> Result<()> {
        self.claim_for(self.workers_on_host, bytes as u64)
    }

    /// Sets the bytes to keep free for allocations that are not claimed from the memory guard, such as a hash table's
    /// growth.
    pub(crate) fn set_headroom(&self, bytes: usize) {
        self.headroom.store(bytes as u64, Relaxed);
    }

    /// Wraps `reader` so that it claims every byte read, for a caller that may keep all of them in memory.
    pub(crate) fn reader<R: Read>(&self, reader: R) -> GuardedReader<'_, R> {
        GuardedReader { reader, memory_guard: self }
    }

    #[inline]
    fn claim_for(&self, workers: u64, bytes: u64) -> Result<()> {
        if self.claimed.fetch_add(bytes, Relaxed) + workers * bytes < CHECK_INTERVAL_BYTES {
            Ok(())
        } else {
            self.check(workers, bytes)
        }
    }

    #[cold]
    fn check(&self, workers: u64, bytes: u64) -> Result<()> {
        self.claimed.store(0, Relaxed);
        let root = Path::new("/");
        let needed = |total: u64| {
            let reserve = ((total / 64).min(1 << 30) + CHECK_INTERVAL_BYTES * (self.workers_on_host + 1))
                .min(total / 8);
            workers * bytes + self.workers_on_host * self.headroom.load(Relaxed) + reserve
        };
        if let Some((total, left)) = host_memory(root) {
            self.require(needed(total), left, total, "its host has")?;
        }
        for cgroup in self.cgroups.get_or_init(|| Cgroup::all(root)) {
            if let Some(left) = cgroup.left(needed(cgroup.limit)) {
                self.require(needed(cgroup.limit), left, cgroup.limit, "its control group allows")?;
            }
        }
        if let Some(limit) = address_space::limit() {
            let mapped = memory_stats::memory_stats().map_or(0, |memory| memory.virtual_mem as u64);
            // A failed allocation ends the process, and buffers double, so more is kept free than of real memory.
            let needed = needed(limit) + self.headroom.load(Relaxed) + limit / 8;
            self.require(needed, limit.saturating_sub(mapped), limit, "`ulimit -v` allows")?;
        }
        if let Some(ceiling) = self.ceiling()? {
            let resident = memory_stats::memory_stats().map_or(0, |memory| memory.physical_mem as u64);
            let (left, whose) = (ceiling.saturating_sub(resident), format!("{CEILING_VARIABLE} allows"));
            self.require(
                bytes.max(CHECK_INTERVAL_BYTES) + self.headroom.load(Relaxed),
                left,
                ceiling,
                &whose,
            )?;
        }
        Ok(())
    }

    fn require(&self, needed: u64, left: u64, total: u64, whose: &str) -> Result<()> {
        if needed <= left {
            return Ok(());
        }
        let ([needed, left, total], rank) = ([needed, left, total].map(ByteSize), self.rank);
        Err(Error::limit(format_args!(
            "the data does not fit in memory: rank {rank} needs {needed} free to go on, \
             but {left} are left of the {total} that {whose}"
        ))
        .with_help("spread the workers over more hosts, give them more memory, or load less"))
    }

    fn ceiling(&self) -> Result<Option<u64>> {
        let Some(text) = env::var(CEILING_VARIABLE).ok().filter(|text| self.is_for_load && !text.is_empty())
        else {
            return Ok(None);
        };
        let (rank, size) =
            text.split_once(':').map_or((Ok(self.rank), &*text), |(rank, size)| (rank.parse(), size));
        match (rank, size.parse()) {
            (Ok(rank), Ok(ByteSize(bytes))) => Ok((rank == self.rank).then_some(bytes)),
            _ => Err(Error::usage(format_args!("{CEILING_VARIABLE} must be SIZE or RANK:SIZE, not {text}"))),
        }
    }
}

pub(crate) struct GuardedReader<'a, R> {
    reader: R,
    memory_guard: &'a MemoryGuard,
}

impl<R: Read> Read for GuardedReader<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(CHECK_INTERVAL_BYTES as usize);
        let bytes = self.reader.read(&mut buffer[..most])?;
        self.memory_guard.claim(bytes).map_err(io::Error::other)?;
        Ok(bytes)
    }
}

/// Finds the number after `name`, in a text such as `/proc/meminfo` that has a name and a number on each line.
fn field(text: &str, name: &str) -> Option<u64> {
    text.lines().map(str::split_whitespace).find_map(|mut words| {
        words.next().filter(|&word| word == name)?;
        words.next()?.parse().ok()
    })
}

fn number_in(file: &Path) -> Option<u64> {
    fs::read_to_string(file).ok()?.trim().parse().ok()
}

/// The host's total memory, and the memory available without swapping, in bytes.
fn host_memory(root: &Path) -> Option<(u64, u64)> {
    let text = fs::read_to_string(root.join("proc/meminfo")).ok()?;
    Some((field(&text, "MemTotal:")? << 10, field(&text, "MemAvailable:")? << 10))
}

/// The mount point and the file names of one version of control groups.
struct CgroupFiles {
    mount: &'static str,
    /// The files with a limit, of which the lowest counts. Past `memory.high`, a process is throttled almost to a halt.
    limits: &'static [&'static str],
    usage: &'static str,
    /// The `memory.stat` fields that count the page cache, which the kernel reclaims before it kills a process.
    cache: [&'static str; 2],
}

const VERSION_1: CgroupFiles = CgroupFiles {
    mount: "sys/fs/cgroup/memory",
    limits: &["memory.limit_in_bytes"],
    usage: "memory.usage_in_bytes",
    cache: ["total_inactive_file", "total_active_file"],
};
const VERSION_2: CgroupFiles = CgroupFiles {
    mount: "sys/fs/cgroup",
    limits: &["memory.max", "memory.high"],
    usage: "memory.current",
    cache: ["inactive_file", "active_file"],
};

/// A control group that limits this process's memory.
struct Cgroup {
    folder: PathBuf,
    files: &'static CgroupFiles,
    limit: u64,
}

impl Cgroup {
    /// The process's control groups and their ancestors that have a limit. In a container, only the root may be
    /// visible.
    fn all(root: &Path) -> Vec<Self> {
        let mut cgroups = Vec::new();
        for line in fs::read_to_string(root.join("proc/self/cgroup")).unwrap_or_default().lines() {
            let (files, path) = match line.splitn(3, ':').collect::<Vec<_>>()[..] {
                [_, "", path] => (&VERSION_2, path),
                [_, kinds, path] if kinds.split(',').any(|kind| kind == "memory") => (&VERSION_1, path),
                _ => continue,
            };
            for path in Path::new(path.trim_start_matches('/')).ancestors() {
                let folder = root.join(files.mount).join(path);
                // Version 1 writes "no limit" as a huge number, and version 2 as `max`.
                let limit = files
                    .limits
                    .iter()
                    .filter_map(|name| number_in(&folder.join(name)))
                    .min()
                    .filter(|&limit| limit < 1 << 60);
                cgroups.extend(limit.map(|limit| Self { folder, files, limit }));
            }
        }
        cgroups
    }

    /// The bytes left under the control group's memory limit. The page cache is slow to query, so it is added only if
    /// less than `needed` is free.
    fn left(&self, needed: u64) -> Option<u64> {
        let unused = self.limit.saturating_sub(number_in(&self.folder.join(self.files.usage))?);
        if unused >= needed {
            return Some(unused);
        }
        let text = fs::read_to_string(self.folder.join("memory.stat")).ok()?;
        Some(unused + self.files.cache.iter().filter_map(|name| field(&text, name)).sum::<u64>())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn system(files: &[(&str, &str)]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        root
    }

    fn limits_and_what_is_left(files: &[(&str, &str)]) -> Vec<(u64, Option<u64>)> {
        let root = system(files);
        Cgroup::all(root.path()).iter().map(|cgroup| (cgroup.limit, cgroup.left(500))).collect()
    }

    #[test]
    fn a_limit_above_the_own_group_counts_and_cached_files_do_not() {
        let version_2 = [
            ("proc/self/cgroup", "0::/job/step\n"),
            ("sys/fs/cgroup/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/job/memory.max", "1000\n"),
            ("sys/fs/cgroup/job/memory.current", "900\n"),
            ("sys/fs/cgroup/job/memory.stat", "anon 870\nfile 30\ninactive_file 20\nactive_file 10\n"),
        ];
        assert_eq!(limits_and_what_is_left(&version_2), [(1000, Some(130))]);
        let version_1_in_a_container = [
            ("proc/self/cgroup", "5:cpu:/other\n4:blkio,memory:/out/of/sight\n0::/\n"),
            ("sys/fs/cgroup/memory/out/memory.limit_in_bytes", "9223372036854771712\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "2000\n"),
            ("sys/fs/cgroup/memory/memory.usage_in_bytes", "1990\n"),
            ("sys/fs/cgroup/memory/memory.stat", "inactive_file 1\ntotal_inactive_file 5\n"),
        ];
        assert_eq!(limits_and_what_is_left(&version_1_in_a_container), [(2000, Some(15))]);
        assert_eq!(limits_and_what_is_left(&[]), []);
    }

    #[test]
    fn the_lower_of_memory_high_and_memory_max_counts() {
        for [high, max, limit] in [["800", "max", "800"], ["800", "1000", "800"], ["max", "1000", "1000"]] {
            let files = [
                ("proc/self/cgroup", "0::/job\n"),
                ("sys/fs/cgroup/job/memory.high", high),
                ("sys/fs/cgroup/job/memory.max", max),
                ("sys/fs/cgroup/job/memory.current", "100\n"),
            ];
            let limit: u64 = limit.parse().unwrap();
            assert_eq!(limits_and_what_is_left(&files), [(limit, Some(limit - 100))]);
        }
    }

    #[test]
    fn the_host_has_left_what_the_kernel_calls_available() {
        let root = system(&[("proc/meminfo", "MemTotal:  8 kB\nMemFree:  1 kB\nMemAvailable:  3 kB\n")]);
        assert_eq!(host_memory(root.path()), Some((8192, 3072)));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn a_claim_for_more_than_the_host_has_is_refused() {
        let error = MemoryGuard::new(3, 4).claim(1 << 55).unwrap_err().to_string();
        assert!(error.contains("rank 3 needs") && error.ends_with("that its host has"), "{error}");
    }
}
