//! How much memory the machine has, and how much of it the process may use.

use std::fs::read_to_string;
use std::path::Path;

use rustix::process::{Resource, getrlimit};

use super::cgroup;

/// The machine's RAM, whatever limits the process has. `None` where the system does not tell.
pub fn physical() -> Option<usize> {
    physical_under(Path::new("/"))
}

/// The least of the machine's RAM, the limits of the process's cgroups, and its resource limits on
/// address space and data. `None` if none of them is known.
pub fn limit() -> Option<usize> {
    limit_under(Path::new("/"))
}

/// As [`limit`], with `proc` and `sys` looked for in the folder `root`.
pub fn limit_under(root: &Path) -> Option<usize> {
    let resource_limits = [Resource::As, Resource::Data]
        .map(|resource| usize::try_from(getrlimit(resource).current?).ok());
    [physical_under(root), cgroup::memory_limit(root)]
        .into_iter()
        .chain(resource_limits)
        .flatten()
        .min()
}

fn physical_under(root: &Path) -> Option<usize> {
    let facts = read_to_string(root.join("proc/meminfo")).ok()?;
    let total = facts.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    let kilobytes: usize = total.split_whitespace().next()?.parse().ok()?;
    kilobytes.checked_mul(1024)
}
