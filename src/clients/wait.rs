//! Blocked clients: what each waits for, and how it is suspended and resumed.
//!
//! A client has at most one [`Wait`], and runs no request while it has one. `instance` checks the
//! conditions and ends the waits.
//!
//! Waiting for the AOF is different, and is not a [`Wait`]. The client keeps running, so that its
//! writes share one fsync (group commit), and only its replies wait. They are *provisional* in its
//! output buffer, and become errors if the AOF cannot be written.

use super::{Client, ClientId, Clients, ReplyMode};
use crate::formats::resp::Reply;
use crate::system::clock::Monotonic;

/// The reason why a client is blocked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    // In these waits, the request has begun and its reply is still to come.
    /// The client's script is suspended until its next time slice.
    Script,
    /// WAIT: waits until `count` replicas acknowledge `offset`, or until the timeout at `deadline`.
    Replicas { count: usize, offset: u64, deadline: Option<Monotonic> },
    /// WAITAOF.
    AofSync(AofSyncWait),
    /// The client's SHUTDOWN is in progress, and is answered only if it fails.
    Shutdown,

    // In these waits, the request has not run. It stays in the client's input, and is dispatched
    // again from the start when the wait ends.
    /// Writes are paused.
    WritePause,
    /// All commands are paused.
    FullPause,
    /// This server's FAILOVER is in progress. Its outcome decides which node a cluster client
    /// should use.
    Failover,
    /// The request needs memory that is still being freed.
    Memory,
    /// The request writes to a set with too many expired members to delete and report at once.
    /// Active expiry (the background deletion of expired data) deletes them step by step, and the
    /// wait ends when its total count of deleted members reaches `removed`.
    MemberDeletion { removed: u64 },
    /// The request holds `ticket` in the wait queue of `keyspace::jobs`. It waits for its job (work
    /// on a worker thread), for a free worker, or for others to finish reading a set that it wants
    /// to change.
    JobQueue { ticket: u64 },
    /// The server is loading its files at startup. The wait also ends at `deadline`, if there is
    /// one.
    Loading { deadline: Option<Monotonic> },

    /// The client is the link to a primary, whose replication stream is held during a load, a busy
    /// script or a pause of writes.
    ReplicationStream,

    // In this wait, the request is done.
    /// Backpressure on a client that has set TTLs while active expiry is behind. Active expiry
    /// credits the members that it deletes to the waiting clients in equal shares, and the wait
    /// ends when the running credit reaches `share`.
    ActiveExpiry { share: u64 },
}

/// What WAITAOF waits for: that the client's last write is fsynced here and on replicas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AofSyncWait {
    /// Whether this server's own AOF must be synced.
    pub needs_local_aof: bool,
    /// The number of replicas that must have synced the write.
    pub replicas: usize,
    /// The server's running count of changes to the data, just after the write. The local AOF must
    /// be synced up to it.
    pub changes: u64,
    /// The replication offset after the write. The replicas must have synced up to it.
    pub offset: u64,
    /// When the wait times out, if it does.
    pub deadline: Option<Monotonic>,
}

impl Wait {
    /// Returns true if the wait can last indefinitely, so that a client which closes its sending
    /// side meanwhile is assumed to have given up.
    #[inline]
    pub fn is_open_ended(self) -> bool {
        matches!(
            self,
            Self::Replicas { .. }
                | Self::AofSync(_)
                | Self::WritePause
                | Self::FullPause
                | Self::Failover
        )
    }

    /// Returns true if the server should stop reading from the client. The server alone ends such a
    /// wait, and soon, so more input would only take memory.
    #[inline]
    pub fn suspends_reading(self) -> bool {
        self.is_for_background_work() || matches!(self, Self::JobQueue { .. })
    }

    /// Returns true if background work ends the wait, whatever the client does.
    #[inline]
    pub fn is_for_background_work(self) -> bool {
        matches!(self, Self::Memory | Self::MemberDeletion { .. } | Self::ActiveExpiry { .. })
    }
}

/// What happens to a client when its wait ends.
pub enum Resumption {
    /// The client goes on with its input, including a request that has not run yet.
    Continue,
    /// The blocked request gets this reply, and then the client goes on.
    Answer(Reply),
}

impl Client {
    #[inline]
    pub fn wait(&self) -> Option<Wait> {
        self.wait.as_deref().copied()
    }

    #[inline]
    pub fn is_waiting(&self) -> bool {
        self.wait.is_some()
    }

    /// Returns true if CLIENT LIST and INFO show the client as blocked. They do not show a held
    /// replication stream that way.
    pub fn is_blocked(&self) -> bool {
        self.wait().is_some_and(|wait| wait != Wait::ReplicationStream)
    }

    fn resume(&mut self, resumption: Resumption, now: Monotonic) {
        self.wait = None;
        self.last_active = now;
        if let Resumption::Answer(reply) = resumption {
            if self.reply_mode == ReplyMode::On {
                self.output_buffer.append(reply.bytes());
            }
            // The blocked request finishes only here, so this is where it uses up a CLIENT REPLY
            // SKIP.
            self.advance_reply_mode();
        }
        self.output_buffer.wake();
    }
}

impl Clients {
    /// Blocks a client, which must not be waiting already.
    pub fn suspend(&mut self, id: ClientId, wait: Wait) {
        debug_assert_eq!(self[id].wait, None);
        self[id].wait = Some(Box::new(wait));
        self.waiting.push((id, wait));
    }

    /// Returns the waiting clients, with the one that has waited longest first.
    pub fn waiting(&self) -> &[(ClientId, Wait)] {
        &self.waiting
    }

    /// Ends the waits of the clients in `ended`, which must be in the order of [`Self::waiting`].
    pub fn resume(&mut self, ended: Vec<(ClientId, Resumption)>, now: Monotonic) {
        if ended.is_empty() {
            return;
        }
        // Both lists have the same order, so one pass removes the ended waits.
        let mut ids = ended.iter().map(|(id, _)| id).peekable();
        self.waiting.retain(|(id, _)| ids.next_if_eq(&id).is_none());
        for (id, resumption) in ended {
            self[id].resume(resumption, now);
        }
    }

    /// Notes that the client has a provisional reply, which [`Self::settle_replies`] will resolve.
    pub fn await_aof(&mut self, id: ClientId) {
        if self.awaiting_aof.last() != Some(&id) {
            self.awaiting_aof.push(id);
        }
    }

    /// Returns true if any client may have a provisional reply.
    pub fn is_any_awaiting_aof(&self) -> bool {
        !self.awaiting_aof.is_empty()
    }

    /// Resolves the provisional replies of all clients after a flush of the AOF. With an `error`,
    /// each is replaced by that. Otherwise they become final.
    pub fn settle_replies(&mut self, error: Option<&Reply>) {
        while let Some(id) = self.awaiting_aof.pop() {
            if let Some(client) = self.get_mut(id) {
                client.output_buffer.settle(error);
            }
        }
    }
}
