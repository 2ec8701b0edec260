//! Reconciles `maxclients` with the process's limit on open files (`RLIMIT_NOFILE`), so that
//! clients cannot use up the descriptors that the server needs for itself.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::config::Config;

/// The most connections that may be open without being clients, while they are closed or rejected.
pub const MAX_CLOSING_CONNECTIONS: usize = 16;
/// The descriptors reserved for data files, the main event loop and the Unix socket.
const RESERVED_FOR_SERVER: usize = 32;
/// The descriptors reserved for the event loop of each I/O thread.
const RESERVED_PER_IO_THREAD: usize = 4;

/// Raises the limit as far as needed and allowed, and returns how many of `maxclients` fit.
pub fn fit_clients(config: &Config) -> usize {
    let ports = [config.port, config.tls_port].iter().filter(|&&port| port != 0).count();
    // `io-threads` is at least 1, because it counts the main thread.
    let for_threads = RESERVED_PER_IO_THREAD * (config.io_threads - 1);
    let reserved =
        (RESERVED_FOR_SERVER + MAX_CLOSING_CONNECTIONS + for_threads + ports * config.bind.len())
            as u64;
    let needed = (config.maxclients as u64).saturating_add(reserved);
    let limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|current| current < needed) {
        let current = Some(needed.min(limit.maximum.unwrap_or(u64::MAX)));
        let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
    }
    let allowed = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    allowed.min(needed).saturating_sub(reserved).max(1) as usize
}
