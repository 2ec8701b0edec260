//! When a connection reads and runs, and what it writes.

use super::{ClientId, Executor, turn};
use crate::clients::{Closing, Role, Wait};
use crate::keyspace::jobs::Owner;

/// What a connection should do next.
#[derive(Clone, Copy, Debug)]
pub struct Interest {
    pub run: bool,
    pub read: bool,
    /// It waits for replicas or through a pause, which is of no use once the other end has stopped sending.
    pub waiting: bool,
    /// Once its output is written.
    pub close: bool,
}

/// How far a connection has waited for others to add to the log's next write.
#[derive(Clone, Copy, Debug, Default)]
pub struct LogWait {
    rounds: u8,
    /// The low bits of the count of changes, as of the last round.
    changes: u16,
}

impl Executor {
    /// Tells of the client's own buffer for input, and of the `room` in whichever holds it now.
    #[inline]
    pub fn set_input_buffer(&mut self, id: ClientId, memory: usize, room: usize) {
        let client = &mut self.instance.clients[id];
        let has_changed = client.input_memory != memory;
        client.input_memory = memory;
        client.input_room = room;
        if has_changed {
            self.instance.count_buffers(id);
        }
    }

    /// Tells of the memory that TLS or an I/O thread holds for the client.
    pub fn set_socket_memory(&mut self, id: ClientId, memory: usize) {
        self.instance.clients[id].socket_memory = memory.try_into().unwrap_or(u32::MAX);
        self.instance.count_buffers(id);
    }

    /// `buffered` is the input that has been read and not consumed.
    #[inline]
    pub fn interest(&mut self, id: ClientId, buffered: usize) -> Interest {
        self.instance.suspend_stream_if_needed(id);
        let outbox = &mut self.instance.clients[id].outbox;
        if outbox.is_streaming() && buffered > outbox.len().max(turn::OUTPUT_BEFORE_PAUSE) {
            // The requests behind the reply have come to take more memory than it would.
            outbox.produce(&mut self.reply);
            self.instance.count_buffers(id);
        }
        let client = &self.instance.clients[id];
        let pending = client.outbox.len();
        let open = client.closing.is_none();
        // Others may wait behind one that has been called in the line, so its socket has no say.
        let run = open
            && !client.is_waiting()
            && !client.outbox.is_streaming()
            && (pending <= turn::output_allowance(&self.instance, client, buffered)
                || self.instance.jobs.ticket(Owner::Client(id)).is_some());
        // A client that cannot run is still read from, or one that writes a whole pipeline before
        // it reads would wait for ever.
        let throttled =
            !run && buffered > 0 && buffered + pending > turn::read_ahead(&self.instance, client);
        let waiting = client.wait().is_some_and(Wait::is_open_ended);
        // A primary's stream is read on, so that it can catch up on all that came during its wait.
        let is_held = client.wait().is_some_and(Wait::holds_input) && client.role != Role::Primary;

        let client = &mut self.instance.clients[id];
        client.throttled = throttled;
        client.buffered_input = buffered;
        Interest { run, read: open && !throttled && !is_held, waiting, close: !open }
    }

    /// Whether the client is to go without the rest of its output.
    pub fn is_cut_off(&self, id: ClientId) -> bool {
        self.instance.clients[id].closing == Some(Closing::Now)
    }

    /// Whether no output may be taken before [`Self::flush_log`].
    #[inline]
    pub fn log_is_behind(&self) -> bool {
        self.instance.log_is_behind()
    }

    /// `None` once it is time for [`Self::flush_log`]. Until then the other connections are to run
    /// once more: a sync takes long, so it waits for as long as they bring writes.
    pub fn wait_for_more_writes(&self, so_far: LogWait) -> Option<LogWait> {
        const MOST_ROUNDS: u8 = 8;
        let changes = self.instance.keyspace().journal.dirty() as u16;
        let is_fruitful =
            self.instance.owes_sync() && so_far.rounds < MOST_ROUNDS && changes != so_far.changes;
        (so_far.rounds == 0 || is_fruitful)
            .then_some(LogWait { rounds: so_far.rounds + 1, changes })
    }

    pub fn flush_log(&mut self) {
        self.instance.flush_log();
    }

    /// Counts output that waits for the log too.
    #[inline]
    pub fn has_output(&self, id: ClientId) -> bool {
        !self.instance.clients[id].outbox.is_empty()
    }

    pub fn output_len(&self, id: ClientId) -> usize {
        self.instance.clients[id].outbox.len()
    }

    /// Whether some of its output is messages or a replica's stream.
    #[inline]
    pub fn has_pushes(&self, id: ClientId) -> bool {
        self.instance.clients[id].outbox.pushed() > 0
    }

    #[inline]
    pub fn is_replica(&self, id: ClientId) -> bool {
        self.instance.clients[id].role == Role::Replica
    }

    /// The next bytes to write. It is empty only if there are none.
    #[inline]
    pub fn output(&self, id: ClientId) -> &[u8] {
        if self.log_is_behind() { &[] } else { self.instance.clients[id].outbox.output().front() }
    }

    /// [`Self::output`], and all that follows it.
    #[inline]
    pub fn output_chunks(&self, id: ClientId) -> impl Iterator<Item = &[u8]> {
        let chunks = self.instance.clients[id].outbox.output().chunks();
        let may_send = !self.log_is_behind();
        may_send.then_some(chunks).into_iter().flatten()
    }

    /// A `len` of 0 tells only that the client is still reading.
    #[inline]
    pub fn output_written(&mut self, id: ClientId, len: usize) {
        let instance = &mut self.instance;
        let now = instance.monotonic_now();
        instance.clients.note_output_taken(id, len, now);
        let client = &mut instance.clients[id];
        instance.stats.totals.output_bytes += len as u64;
        client.outbox.advance(len, &mut self.reply);
        if client.role == Role::Normal {
            client.last_active = now;
        } else if let Some(replica) = instance.replication.replica_mut(id) {
            replica.refill(client, now);
        }
        instance.count_buffers(id);
    }
}
