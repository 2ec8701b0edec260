//! Flow control (backpressure): tells the driver of a connection (the code that owns its socket)
//! when to read, when to run requests, and what to write. Output is held back until the AOF has
//! been written.

use super::{ClientId, Executor, turn};
use crate::clients::{Closing, Role, Wait};
use crate::keyspace::jobs::LockOwner;

/// What a connection should do next.
#[derive(Clone, Copy, Debug)]
pub struct Interest {
    /// Offer the buffered input to [`Executor::process`].
    pub run: bool,
    /// Read more input from the socket.
    pub read: bool,
    /// The client waits for replicas or through a pause. Such a wait is pointless once the other
    /// end has stopped sending.
    pub waiting: bool,
    /// Close the connection once its output is written.
    pub close: bool,
}

/// How long a connection has waited for others to join the next AOF write (group commit).
#[derive(Clone, Copy, Debug, Default)]
pub struct AofWait {
    /// How often it has let the other connections run.
    rounds: u8,
    /// The low bits of the count of changes to the data, as of the last round.
    changes: u16,
}

impl Executor {
    /// Reports the bytes of `memory` in the client's own input buffer, and the `free` bytes in
    /// whichever buffer holds its input now.
    #[inline]
    pub fn set_input_buffer(&mut self, id: ClientId, memory: usize, free: usize) {
        let client = self.instance.client_mut(id);
        let has_changed = client.input_memory != memory;
        client.input_memory = memory;
        client.input_spare_capacity = free;
        if has_changed {
            self.instance.count_buffers(id);
        }
    }

    /// Reports the bytes of memory that TLS or an I/O thread holds for the client.
    pub fn set_socket_memory(&mut self, id: ClientId, memory: usize) {
        self.instance.client_mut(id).socket_memory = memory.try_into().unwrap_or(u32::MAX);
        self.instance.count_buffers(id);
    }

    /// What the connection should do next. `buffered` counts the bytes of input that have been read
    /// and not consumed.
    #[inline]
    pub fn interest(&mut self, id: ClientId, buffered: usize) -> Interest {
        self.instance.suspend_stream_if_needed(id);
        let output_buffer = &mut self.instance.client_mut(id).output_buffer;
        if output_buffer.is_streaming()
            && buffered > output_buffer.len().max(turn::OUTPUT_BEFORE_PAUSE)
        {
            // The requests behind a streamed reply cannot run until it ends, and now take more
            // memory than its buffered part. So its next chunk is produced without waiting for the
            // socket.
            output_buffer.produce(&mut self.reply);
            self.instance.count_buffers(id);
        }
        let client = &self.instance.clients()[id];
        let pending = client.output_buffer.len();
        let open = client.closing.is_none();
        // A client that has a ticket in the jobs' wait queue and no longer waits has reached the
        // front. It runs even if its output is full, or it would block those behind it.
        let run = open
            && !client.is_waiting()
            && !client.output_buffer.is_streaming()
            && (pending <= turn::output_allowance(&self.instance, client, buffered)
                || self.instance.jobs().ticket(LockOwner::Client(id)).is_some());
        // A client that cannot run is still read from, or one that writes a whole pipeline before
        // it reads would wait for ever.
        let throttled =
            !run && buffered > 0 && buffered + pending > turn::read_ahead(&self.instance, client);
        let waiting = client.wait().is_some_and(Wait::is_open_ended);
        // A primary's stream is still read, so that the replica can catch up on all that arrived
        // during its wait.
        let is_held =
            client.wait().is_some_and(Wait::suspends_reading) && client.role != Role::Primary;

        let client = self.instance.client_mut(id);
        client.throttled = throttled;
        client.buffered_input = buffered;
        Interest { run, read: open && !throttled && !is_held, waiting, close: !open }
    }

    /// Whether the connection is to be closed at once, without the rest of its output.
    pub fn is_cut_off(&self, id: ClientId) -> bool {
        self.instance.clients()[id].closing == Some(Closing::Now)
    }

    /// Whether no output may be taken before [`Self::flush_aof`].
    #[inline]
    pub fn is_aof_behind(&self) -> bool {
        self.instance.is_aof_behind()
    }

    /// Group commit: returns `None` once it is time for [`Self::flush_aof`]. Otherwise the other
    /// connections are to run once more, and the result is passed to the next call. A sync takes
    /// long, so it is put off, for a few rounds, as long as they bring more writes.
    pub fn wait_for_more_writes(&self, so_far: AofWait) -> Option<AofWait> {
        const MAX_ROUNDS: u8 = 8;
        let changes = self.instance.keyspace().journal.change_count() as u16;
        let is_gaining_writes =
            self.instance.owes_sync() && so_far.rounds < MAX_ROUNDS && changes != so_far.changes;
        (so_far.rounds == 0 || is_gaining_writes)
            .then_some(AofWait { rounds: so_far.rounds + 1, changes })
    }

    /// Writes the AOF's buffer, and syncs it under `appendfsync always`. This releases the output.
    pub fn flush_aof(&mut self) {
        self.instance.flush_aof();
    }

    /// Whether the client has output, including output that still waits for the AOF.
    #[inline]
    pub fn has_output(&self, id: ClientId) -> bool {
        !self.instance.clients()[id].output_buffer.is_empty()
    }

    pub fn output_len(&self, id: ClientId) -> usize {
        self.instance.clients()[id].output_buffer.len()
    }

    /// Whether some of the client's output is pushed messages or the replication stream.
    #[inline]
    pub fn has_pushes(&self, id: ClientId) -> bool {
        self.instance.clients()[id].output_buffer.pushed_len() > 0
    }

    #[inline]
    pub fn is_replica(&self, id: ClientId) -> bool {
        self.instance.clients()[id].role == Role::Replica
    }

    /// The next bytes to write. The slice is empty only if there are none, or they wait for the
    /// AOF.
    #[inline]
    pub fn output(&self, id: ClientId) -> &[u8] {
        if self.is_aof_behind() {
            &[]
        } else {
            self.instance.clients()[id].output_buffer.output().front()
        }
    }

    /// All output that may be written, in order. The first chunk is [`Self::output`].
    #[inline]
    pub fn output_chunks(&self, id: ClientId) -> impl Iterator<Item = &[u8]> {
        let chunks = self.instance.clients()[id].output_buffer.output().chunks();
        let may_send = !self.is_aof_behind();
        may_send.then_some(chunks).into_iter().flatten()
    }

    /// Reports that the socket has taken `len` bytes. A `len` of 0 says only that the client is
    /// still reading.
    #[inline]
    pub fn output_written(&mut self, id: ClientId, len: usize) {
        self.instance.output_written(id, len, &mut self.reply);
    }
}
