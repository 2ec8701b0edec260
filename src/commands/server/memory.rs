//! Handlers for `MEMORY STATS` and `MEMORY PURGE`, and the breakdown of memory use that `MEMORY
//! STATS` and `INFO` share.
//!
//! `MEMORY USAGE` reads a key, so its handler is in `commands::keys`.

use std::time::Duration;

use crate::clients::Role;
use crate::commands::common::{Outcome, Words};
use crate::commands::dispatch::Context;
use crate::engine::runtime::disposal;
use crate::engine::runtime::memory;
use crate::instance::Instance;
use crate::keyspace::Database;

/// The allocated memory that is not the keys and their sets, in bytes, by purpose. The size of the
/// dataset is not measured, but reported as all allocated memory minus this overhead.
pub struct MemoryOverhead {
    /// What was allocated when the server started.
    pub at_start: usize,
    /// The capacity of the replication backlog.
    pub backlog: usize,
    /// The memory of the replicas' connections.
    pub replicas: usize,
    /// The memory of all other connections, plus the I/O buffers.
    pub clients: usize,
    /// The capacity of the AOF's write buffer.
    pub aof_buffer: usize,
    /// The cache of compiled scripts.
    pub scripts: usize,
    /// The Lua interpreter's heap.
    pub interpreter: usize,
    /// What jobs (long commands that run on worker threads) have allocated.
    pub jobs: usize,
}

impl MemoryOverhead {
    /// Measures the current overhead. This visits every client.
    pub fn of(instance: &Instance) -> Self {
        let client_memory = |of_replicas: bool| -> usize {
            let clients = instance.clients().iter_except_closing_now();
            let chosen = clients.filter(|client| (client.role == Role::Replica) == of_replicas);
            chosen.map(|client| client.memory()).sum()
        };
        Self {
            at_start: instance.run_info().memory_at_start,
            backlog: instance
                .replication()
                .stream()
                .backlog()
                .map_or(0, |backlog| backlog.capacity()),
            replicas: client_memory(true),
            clients: client_memory(false) + memory::in_io_buffers(),
            aof_buffer: instance.persistence().aof.as_ref().map_or(0, |aof| aof.buffer_capacity()),
            scripts: instance.scripts.cache_memory(),
            interpreter: instance.scripts.vm_memory(),
            jobs: memory::in_jobs(),
        }
    }

    /// Returns each part's name in `MEMORY STATS`, and its bytes.
    fn parts(&self) -> [(&'static str, usize); 8] {
        [
            ("startup.allocated", self.at_start),
            ("replication.backlog", self.backlog),
            ("clients.slaves", self.replicas),
            ("clients.normal", self.clients),
            ("aof.buffer", self.aof_buffer),
            ("lua.caches", self.scripts),
            ("script.VMs", self.interpreter),
            ("jobs", self.jobs),
        ]
    }

    pub fn total(&self) -> usize {
        self.parts().iter().map(|(_, bytes)| bytes).sum()
    }
}

/// `MEMORY STATS`: replies with a map of memory figures under Redis's names. Unlike Redis's, the
/// map has no entry for each database: keys count toward `dataset.bytes`.
pub fn stats(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let instance = &*context.instance;
    let used = memory::used();
    let peak = instance.stats.peak_memory.max(memory::peak()).max(used);
    let resident = memory::resident().map_or(used, |resident| resident.total);
    let overhead = MemoryOverhead::of(instance);
    let dataset = used.saturating_sub(overhead.total());
    let since_start = used.saturating_sub(overhead.at_start);
    let keys: usize = instance.keyspace().databases().iter().map(Database::len).sum();

    let mut counts = vec![("peak.allocated", peak), ("total.allocated", used)];
    counts.extend(overhead.parts());
    counts.extend([
        ("overhead.total", overhead.total()),
        ("keys.count", keys),
        ("keys.bytes-per-key", since_start.checked_div(keys).unwrap_or(0)),
        ("dataset.bytes", dataset),
    ]);
    let ratio = |part: usize, whole: usize| part as f64 / whole.max(1) as f64;
    let ratios = [
        ("dataset.percentage", 100.0 * ratio(dataset, since_start)),
        ("peak.percentage", 100.0 * ratio(used, peak)),
        ("fragmentation", ratio(resident, used)),
    ];
    let reply = &mut *context.reply;
    reply.map(counts.len() + ratios.len() + 1);
    for (name, count) in counts {
        reply.bulk(name);
        reply.count(count);
    }
    for (name, ratio) in ratios {
        reply.bulk(name);
        reply.double(ratio);
    }
    reply.bulk("fragmentation.bytes");
    reply.integer(resident as i64 - used as i64);
    Ok(())
}

/// `MEMORY PURGE`: waits for background freeing (lazy free) to finish, and then returns free pages
/// to the operating system. The whole server is blocked meanwhile.
pub fn purge(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    disposal::wait(Duration::MAX);
    memory::release();
    context.reply_ok()
}
