//! How much memory the machine has, and how much of it the process may use.
//!
//! The default memory limit for scripts is derived from [`limit`], and INFO reports [`physical`].

use std::fs::read_to_string;
use std::path::Path;

use rustix::process::{Resource, getrlimit};

use super::cgroup;

/// Returns the machine's RAM in bytes, regardless of limits on the process, or `None` if the system
/// does not report it.
pub fn physical() -> Option<usize> {
    physical_under(Path::new("/"))
}

/// Returns the bytes that the process may use: the minimum of the machine's RAM, the limits of the
/// process's cgroups, and its resource limits on address space and data. Returns `None` if none of
/// them is known.
pub fn limit() -> Option<usize> {
    limit_under(Path::new("/"))
}

/// Does the same as [`limit`], but looks for `proc` and `sys` in the directory `root`, so that
/// tests can supply their own.
pub fn limit_under(root: &Path) -> Option<usize> {
    let resource_limits = [Resource::As, Resource::Data]
        .map(|resource| usize::try_from(getrlimit(resource).current?).ok());
    [physical_under(root), cgroup::memory_limit(root)]
        .into_iter()
        .chain(resource_limits)
        .flatten()
        .min()
}

/// Reads `MemTotal` from `proc/meminfo` under `root`, and returns it in bytes.
fn physical_under(root: &Path) -> Option<usize> {
    let meminfo = read_to_string(root.join("proc/meminfo")).ok()?;
    let total = meminfo.lines().find_map(|line| line.strip_prefix("MemTotal:"))?;
    let kilobytes: usize = total.split_whitespace().next()?.parse().ok()?;
    kilobytes.checked_mul(1024)
}
