//! MEMORY STATS and MEMORY PURGE.

use std::time::Duration;

use crate::clients::Role;
use crate::commands::common::{Outcome, Words};
use crate::commands::dispatch::Context;
use crate::engine::runtime::disposal;
use crate::engine::runtime::memory;
use crate::instance::Instance;
use crate::keyspace::Database;

/// The memory in use that is not the keys and their sets.
pub struct Overhead {
    pub at_start: usize,
    pub backlog: usize,
    pub replicas: usize,
    pub clients: usize,
    pub log_buffer: usize,
    pub scripts: usize,
    pub interpreter: usize,
    pub jobs: usize,
}

impl Overhead {
    pub fn of(instance: &Instance) -> Self {
        let of_clients = |replicas: bool| -> usize {
            let clients = instance.clients.iter();
            let chosen = clients.filter(|client| (client.role == Role::Replica) == replicas);
            chosen.map(|client| client.memory()).sum()
        };
        Self {
            at_start: instance.identity().memory_at_start,
            backlog: instance.replication.history.backlog().map_or(0, |backlog| backlog.capacity()),
            replicas: of_clients(true),
            clients: of_clients(false) + memory::in_transit(),
            log_buffer: instance.persistence.log.as_ref().map_or(0, |log| log.buffer_capacity()),
            scripts: instance.scripts.cache_memory(),
            interpreter: instance.scripts.vm_memory(),
            jobs: memory::in_jobs(),
        }
    }

    fn parts(&self) -> [(&'static str, usize); 8] {
        [
            ("startup.allocated", self.at_start),
            ("replication.backlog", self.backlog),
            ("clients.slaves", self.replicas),
            ("clients.normal", self.clients),
            ("aof.buffer", self.log_buffer),
            ("lua.caches", self.scripts),
            ("script.VMs", self.interpreter),
            ("jobs", self.jobs),
        ]
    }

    pub fn total(&self) -> usize {
        self.parts().iter().map(|(_, bytes)| bytes).sum()
    }
}

pub fn stats(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let instance = &*context.instance;
    let used = memory::used();
    let peak = instance.stats.peak_memory.max(memory::peak()).max(used);
    let resident = memory::resident().map_or(used, |resident| resident.total);
    let overhead = Overhead::of(instance);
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

pub fn purge(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    disposal::wait(Duration::MAX);
    memory::release();
    context.ok()
}
