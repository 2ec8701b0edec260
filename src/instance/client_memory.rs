//! Keeps the buffers of all clients together within `maxmemory-clients`.

use ahash::HashMap;

use super::Instance;
use crate::clients::{Client, ClientId};
use crate::engine::runtime::copy_on_write::{self, Orphan};
use crate::system::clock::Monotonic;

/// A client is *stalled* after so long without a request run or a byte taken. A socket asks for more
/// only when about a megabyte has left it, which takes a slow reader some seconds.
const STALL_MS: u64 = 10_000;
/// One that has taken output within this time is *reading fast*.
const FAST_MS: u64 = 1000;

impl Instance {
    /// All that is held for clients other than replicas.
    #[inline]
    pub fn client_memory(&self) -> usize {
        self.clients.buffer_memory() + copy_on_write::orphan_memory()
    }

    /// After a client's buffers may have changed.
    #[inline]
    pub fn count_buffers(&mut self, id: ClientId) {
        if self.clients.recount(id) && self.client_memory() > self.config.client_memory_limits().all
        {
            self.want_tick();
        }
    }

    /// Cuts off the largest clients until the others fit. Their silence counts only from
    /// `listening_since` on.
    pub(super) fn evict_clients(&mut self, listening_since: Monotonic) {
        let limits = self.config.client_memory_limits();
        if self.client_memory() <= limits.with_stalled {
            return;
        }
        let now = self.monotonic_now();
        let mut holders: Vec<_> =
            self.clients.iter().filter_map(|it| Holder::of(it, now, listening_since)).collect();
        holders.sort_by_key(|holder| std::cmp::Reverse(holder.size()));
        let mut held = Held::by(&holders);
        if let [largest, others @ ..] = &holders[..]
            && limits.spares_lone_reader
            && largest.is_reading_fast
            && Held::by(others).total <= limits.with_stalled
        {
            return;
        }
        for holder in holders {
            let limit = if holder.is_stalled { limits.with_stalled } else { limits.all };
            if held.total > limit {
                held.remove(&holder);
                self.clients[holder.id].cut_off("it is the largest over maxmemory-clients");
                self.clients.recount(holder.id);
                self.stats.totals.evicted_clients += 1;
            }
        }
    }
}

struct Holder {
    id: ClientId,
    buffers: usize,
    orphan: Option<Orphan>,
    is_stalled: bool,
    is_reading_fast: bool,
}

impl Holder {
    /// `None` if nothing would be gained by cutting the client off.
    fn of(client: &Client, now: Monotonic, listening_since: Monotonic) -> Option<Self> {
        let silence = now.since(client.last_active.max(listening_since));
        let holder = Self {
            id: client.id,
            buffers: client.buffer_memory(),
            orphan: client.outbox.orphan(),
            is_stalled: !client.is_waiting() && silence >= STALL_MS,
            is_reading_fast: silence < FAST_MS && client.outbox.len_to_come() > client.input_memory,
        };
        (holder.size() > 0 && !client.is_never_evicted).then_some(holder)
    }

    fn size(&self) -> usize {
        self.buffers + self.orphan.map_or(0, |orphan| orphan.size)
    }
}

/// Counts a set once, however many clients read it.
#[derive(Default)]
struct Held {
    total: usize,
    readers: HashMap<Orphan, usize>,
}

impl Held {
    fn by(holders: &[Holder]) -> Self {
        let mut held = Self::default();
        for holder in holders {
            held.total += holder.buffers;
            if let Some(orphan) = holder.orphan {
                *held.readers.entry(orphan).or_default() += 1;
            }
        }
        held.total += held.readers.keys().map(|orphan| orphan.size).sum::<usize>();
        held
    }

    fn remove(&mut self, holder: &Holder) {
        self.total -= holder.buffers;
        if let Some(orphan) = holder.orphan
            && let Some(readers) = self.readers.get_mut(&orphan)
        {
            *readers -= 1;
            if *readers == 0 {
                self.total -= orphan.size;
            }
        }
    }
}
