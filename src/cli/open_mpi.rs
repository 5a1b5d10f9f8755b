//! The defaults that the command gives Open MPI, where neither the user nor the site has chosen otherwise.
//!
//! A default can only be set in the environment, which outranks Open MPI's parameter files. So the files are read
//! first, and if they cannot all be found, the choice of transport is left to Open MPI.

use std::path::{Path, PathBuf};
use std::{env, fs};

use crate::sys::Launcher;

const SITE_FILE: &str = "openmpi-mca-params.conf";
/// The parameters that choose a transport.
const TRANSPORT_PARAMETERS: [&str; 3] = ["pml", "btl", "mtl"];
/// The components that `ob1` needs on one host. Open MPI 5 calls `vader` `sm`.
const SHARED_MEMORY_COMPONENTS: [&str; 4] = ["ob1", "self", "vader", "sm"];
/// The parameters that name more files, as `mpirun --tune` does.
const FILE_PARAMETERS: [&str; 4] =
    ["mca_base_param_files", "mca_param_files", "mca_base_envar_file_prefix", "mca_base_param_file_prefix"];

/// Must be called before any thread is spawned.
pub(super) fn set_defaults(launcher: &Launcher) {
    let site_file = site_file();
    let user_file = env::home_dir().map(|home| home.join(".openmpi/mca-params.conf"));
    let files = [&user_file, &site_file].into_iter().flatten().filter_map(|path| fs::read(path).ok());
    let files: Vec<String> = files.map(|bytes| String::from_utf8_lossy(&bytes).into()).collect();
    let value = |name: &str| {
        let in_files = || files.iter().find_map(|file| value_in(file, name)).map(String::from);
        env::var(format!("OMPI_MCA_{name}")).ok().or_else(in_files)
    };
    // By default Open MPI may yield the core each time a busy worker polls for a message.
    if value("mpi_yield_when_idle").is_none() {
        set_default("OMPI_MCA_mpi_yield_when_idle", "0");
    }
    // On one host, skip probing for networks and their devices, which is most of MPI's start-up time.
    let local_ranks = env::var("OMPI_COMM_WORLD_LOCAL_SIZE").ok().and_then(|ranks| ranks.parse().ok());
    if local_ranks.is_some()
        && local_ranks == launcher.ranks
        && site_file.is_some()
        && FILE_PARAMETERS.into_iter().all(|name| value(name).is_none())
        && TRANSPORT_PARAMETERS.into_iter().filter_map(value).all(|list| leaves_shared_memory(&list))
    {
        set_default("OMPI_MCA_pml", "ob1");
        set_default("HWLOC_COMPONENTS", "-pci,-linuxio");
        set_default("HWLOC_PLUGINS_PATH", "");
    }
}

fn set_default(name: &str, value: &str) {
    if env::var_os(name).is_none() {
        // SAFETY: there is no other thread yet.
        unsafe { env::set_var(name, value) };
    }
}

/// The site's parameter file, which every installation has. It is looked for beside the library that is loaded.
fn site_file() -> Option<PathBuf> {
    let folder = env::var_os("OPAL_SYSCONFDIR").map(PathBuf::from);
    if let Some(folder) = folder.or_else(|| Some(Path::new(&env::var_os("OPAL_PREFIX")?).join("etc"))) {
        return Some(folder.join(SITE_FILE)).filter(|file| file.exists());
    }
    let maps = fs::read_to_string("/proc/self/maps").ok()?;
    let mapping = maps.lines().find(|line| line.contains("/libmpi.so"))?;
    // The library is in PREFIX/lib, or on Debian one folder further down.
    let prefixes = Path::new(&mapping[mapping.find('/')?..]).ancestors().skip(2).take(2);
    let folders =
        prefixes.map(|prefix| if prefix == "/usr" { "/etc/openmpi".into() } else { prefix.join("etc") });
    folders.map(|folder| folder.join(SITE_FILE)).find(|file| file.exists())
}

/// The last value that a parameter file gives `name`, in a line `name = value` or `--mca name value`.
fn value_in<'a>(file: &'a str, name: &str) -> Option<&'a str> {
    file.lines().rev().find_map(|line| {
        let line = line.split('#').next()?.trim();
        let (key, value) = match line.trim_start_matches('-').strip_prefix("mca ") {
            Some(option) => option.trim_start().split_once(char::is_whitespace)?,
            None => line.split_once('=')?,
        };
        (key.trim() == name).then(|| value.trim().trim_matches(['"', '\'']))
    })
}

/// Whether a list of components only rules some out, as in `^ucx`, and none that shared memory needs.
fn leaves_shared_memory(list: &str) -> bool {
    list.strip_prefix('^').is_some_and(|excluded| {
        !excluded.split(',').any(|name| SHARED_MEMORY_COMPONENTS.contains(&name.trim()))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_parameter_has_its_last_value_in_either_syntax() {
        let file = "pml = cm\n# btl = tcp\npml=ucx # ours\npml_ucx_tls = any\n--mca mtl \"^ofi\"\n";
        assert_eq!(TRANSPORT_PARAMETERS.map(|name| value_in(file, name)), [Some("ucx"), None, Some("^ofi")]);
    }

    #[test]
    fn only_ruling_out_other_components_leaves_the_choice_open() {
        assert!(leaves_shared_memory("^uct,openib,smcuda"));
        assert!(!["ucx", "self,tcp", "^ob1", "^tcp, vader"].into_iter().any(leaves_shared_memory));
    }
}
