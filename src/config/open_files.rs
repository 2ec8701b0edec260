//! Fits the number of clients to the limit on open files.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::config::Config;

/// The connections that may be open without being clients, while they are closed or turned away.
pub const MAX_PARTING: usize = 16;
/// For files, the event loop and the Unix socket.
const OWN_USE: usize = 32;
/// For the event loop of each I/O thread.
const THREAD_USE: usize = 4;

/// Raises the limit as far as needed and allowed, and returns how many of `maxclients` fit.
pub fn fit_clients(config: &Config) -> usize {
    let ports = [config.port, config.tls_port].iter().filter(|&&port| port != 0).count();
    let for_threads = THREAD_USE * (config.io_threads - 1);
    let reserved = (OWN_USE + MAX_PARTING + for_threads + ports * config.bind.len()) as u64;
    let needed = (config.maxclients as u64).saturating_add(reserved);
    let limit = getrlimit(Resource::Nofile);
    if limit.current.is_some_and(|current| current < needed) {
        let current = Some(needed.min(limit.maximum.unwrap_or(u64::MAX)));
        let _ = setrlimit(Resource::Nofile, Rlimit { current, ..limit });
    }
    let allowed = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    allowed.min(needed).saturating_sub(reserved).max(1) as usize
}
