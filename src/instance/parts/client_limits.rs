//! Disconnects clients that cost too much: client eviction under `maxmemory-clients`, output buffer
//! limits, and idle timeouts.
//!
//! A client's memory is its buffers, plus any *detached snapshot* that it keeps alive. That is a
//! set which a *streamed reply* (one written in chunks, as the socket takes them) is still reading,
//! though its key no longer holds it.

use ahash::HashMap;

use crate::clients::{Client, ClientId, Clients, Closing, Role};
use crate::config::Config;
use crate::engine::runtime::copy_on_write::{self, DetachedValue};
use crate::system::clock::Monotonic;

/// A client is *stalled* if for so long none of its requests has run and it has read no output. A
/// socket takes more only when about a megabyte has left it, which takes a slow reader some
/// seconds.
const STALL_MS: u64 = 10_000;
/// A client that has read output within this time is *reading fast*.
const FAST_MS: u64 = 1000;
/// A client whose input is throttled, and which reads no reply for this long, is taken to be
/// blocked in its own write. Neither side would ever go on.
const DEADLOCK_MS: u64 = 60_000;

/// The bytes that are held for all clients other than replication links.
#[inline]
pub fn client_memory(clients: &Clients) -> usize {
    clients.buffer_memory() + copy_on_write::detached_memory()
}

/// Disconnects the largest clients until the others fit `maxmemory-clients`, and returns how many
/// that took. A client's silence counts only from `last_stall_end`, when the server itself was last
/// too busy to read.
pub fn evict_clients(
    clients: &mut Clients,
    config: &Config,
    now: Monotonic,
    last_stall_end: Monotonic,
) -> u64 {
    // Stalled clients are evicted above the total `with_stalled`, and others only above `all`,
    // which is at least as large.
    let limits = config.client_memory_limits();
    if client_memory(clients) <= limits.with_stalled {
        return 0;
    }
    let mut usages: Vec<_> = clients
        .iter_except_closing_now()
        .filter_map(|it| ClientUsage::of(it, now, last_stall_end))
        .collect();
    usages.sort_by_key(|usage| std::cmp::Reverse(usage.size()));
    let mut combined = CombinedUsage::of(&usages);
    // One reply may be of any size, as long as its client reads it fast and the others fit.
    if let [largest, others @ ..] = &usages[..]
        && limits.spares_lone_reader
        && largest.is_reading_fast
        && CombinedUsage::of(others).total <= limits.with_stalled
    {
        return 0;
    }
    let mut evicted = 0;
    for usage in usages {
        let limit = if usage.is_stalled { limits.with_stalled } else { limits.all };
        if combined.total > limit {
            combined.remove(&usage);
            clients[usage.id].disconnect("it is the largest over maxmemory-clients");
            clients.recount(usage.id);
            evicted += 1;
        }
    }
    evicted
}

/// Runs once a second, and applies the limits that depend on time: soft output buffer limits,
/// `timeout`, and [`DEADLOCK_MS`]. Idleness does not count for the `stalled_ms` in which the server
/// was too busy to read.
pub fn apply_timeouts(clients: &mut Clients, config: &Config, now: Monotonic, stalled_ms: u64) {
    let timeout = config.timeout.saturating_mul(1000);
    for client in clients.iter_mut() {
        // This flag covers only the current second.
        client.is_flooding = false;
        client.enforce_limits(config, Some(now));
        let may_idle = client.role != Role::Normal || client.is_waiting() || client.is_subscriber();
        let idle_ms = now.since(client.last_active).saturating_sub(stalled_ms);
        if timeout > 0 && !may_idle && idle_ms > timeout {
            client.close(Closing::Now);
        } else if client.throttled
            && !client.is_waiting()
            && client.role != Role::Primary
            && idle_ms > DEADLOCK_MS
        {
            client.disconnect(
                "it sends more than a quarter of client-query-buffer-limit without reading a reply",
            );
        }
    }
}

/// The memory of one client that could be evicted.
struct ClientUsage {
    id: ClientId,
    buffers: usize,
    detached: Option<DetachedValue>,
    is_stalled: bool,
    is_reading_fast: bool,
}

impl ClientUsage {
    /// Returns `None` if the client holds no memory, or is exempt from eviction.
    fn of(client: &Client, now: Monotonic, last_stall_end: Monotonic) -> Option<Self> {
        let silence = now.since(client.last_active.max(last_stall_end));
        let usage = Self {
            id: client.id,
            buffers: client.buffer_memory(),
            detached: client.output_buffer.detached_snapshot(),
            is_stalled: !client.is_waiting() && silence >= STALL_MS,
            is_reading_fast: silence < FAST_MS
                // A client whose memory is mostly input is not a reader.
                && client.output_buffer.projected_len() > client.input_memory,
        };
        (usage.size() > 0 && !client.is_never_evicted).then_some(usage)
    }

    fn size(&self) -> usize {
        self.buffers + self.detached.map_or(0, |detached| detached.size)
    }
}

/// The memory of several clients. A detached snapshot counts once, however many of them read it.
#[derive(Default)]
struct CombinedUsage {
    total: usize,
    /// How many of the clients read each detached snapshot.
    readers: HashMap<DetachedValue, usize>,
}

impl CombinedUsage {
    fn of(usages: &[ClientUsage]) -> Self {
        let mut combined = Self::default();
        for usage in usages {
            combined.total += usage.buffers;
            if let Some(detached) = usage.detached {
                *combined.readers.entry(detached).or_default() += 1;
            }
        }
        combined.total += combined.readers.keys().map(|detached| detached.size).sum::<usize>();
        combined
    }

    /// Subtracts a client, which must be one of those that were added up.
    fn remove(&mut self, usage: &ClientUsage) {
        self.total -= usage.buffers;
        if let Some(detached) = usage.detached
            && let Some(readers) = self.readers.get_mut(&detached)
        {
            *readers -= 1;
            if *readers == 0 {
                self.total -= detached.size;
            }
        }
    }
}
