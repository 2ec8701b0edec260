//! What a client waits for.
//!
//! A client has at most one [`Wait`], and runs nothing while it has. `Instance::resume_clients`
//! ends them all. Only the wait for the log is different, since the client runs on meanwhile so
//! that its writes share a sync: there the replies wait, as provisional ones in its outbox.

use super::{Client, ClientId, Clients, ReplyMode};
use crate::formats::resp::Reply;
use crate::system::clock::Monotonic;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Wait {
    // The request has begun, and its reply is still to come.
    /// For the next slice of its script.
    Script,
    /// For `count` replicas to acknowledge `offset`.
    Replicas {
        count: usize,
        offset: u64,
        deadline: Option<Monotonic>,
    },
    Syncs(Syncs),
    /// For its SHUTDOWN, which is answered only if it fails.
    Shutdown,

    // The request has not run, and is offered again afterwards.
    /// For paused writes to be taken again.
    Writes,
    /// For the end of a pause of all commands.
    Pause,
    /// For the outcome of this server's FAILOVER, which decides where a cluster client belongs.
    Failover,
    /// For memory that is being freed.
    Memory,
    /// For the expired members of a set that it writes to. They are announced step by step, and
    /// done once so many members have been `removed` in all.
    Announcements {
        removed: u64,
    },
    /// For its job, a worker or a set that is lent, in the line of the `jobs`.
    Line {
        ticket: u64,
    },
    /// For the files that the server starts from, or until a time.
    Loading {
        deadline: Option<Monotonic>,
    },

    /// A primary's stream, for the end of a load, a busy script or a pause of writes.
    Stream,

    // The request is done.
    /// For expiry, which is behind, to make up for its new deadlines by reaching this share.
    ActiveExpiry {
        share: u64,
    },
}

/// What WAITAOF waits for: its client's last write, synced here and on replicas.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Syncs {
    pub needs_own_log: bool,
    pub replicas: usize,
    /// Where that write ends in the journal, and in the stream.
    pub changes: u64,
    pub offset: u64,
    pub deadline: Option<Monotonic>,
}

impl Wait {
    /// Whether it can last so long that a client which has stopped sending must have given up.
    #[inline]
    pub fn is_open_ended(self) -> bool {
        matches!(
            self,
            Self::Replicas { .. } | Self::Syncs(_) | Self::Writes | Self::Pause | Self::Failover
        )
    }

    /// Whether the server alone ends the wait, and soon, so that more input would only take memory.
    #[inline]
    pub fn holds_input(self) -> bool {
        self.is_for_background() || matches!(self, Self::Line { .. })
    }

    /// Whether background work ends the wait, whatever the client does.
    #[inline]
    pub fn is_for_background(self) -> bool {
        matches!(self, Self::Memory | Self::Announcements { .. } | Self::ActiveExpiry { .. })
    }
}

/// How a wait ends.
pub enum Resumption {
    GoOn,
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

    /// For CLIENT LIST and INFO, which do not show the link to a primary as blocked.
    pub fn is_blocked(&self) -> bool {
        self.wait().is_some_and(|wait| wait != Wait::Stream)
    }

    fn resume(&mut self, resumption: Resumption, now: Monotonic) {
        self.wait = None;
        self.last_active = now;
        if let Resumption::Answer(reply) = resumption {
            if self.reply_mode == ReplyMode::On {
                self.outbox.send(reply.bytes());
            }
            self.advance_reply_mode();
        }
        self.outbox.wake();
    }
}

impl Clients {
    /// The client must not be waiting already.
    pub fn suspend(&mut self, id: ClientId, wait: Wait) {
        debug_assert_eq!(self[id].wait, None);
        self[id].wait = Some(Box::new(wait));
        self.waiting.push((id, wait));
    }

    /// The longest waiting come first.
    pub fn waiting(&self) -> &[(ClientId, Wait)] {
        &self.waiting
    }

    /// `ended` is in the order of [`Self::waiting`].
    pub fn resume(&mut self, ended: Vec<(ClientId, Resumption)>, now: Monotonic) {
        if ended.is_empty() {
            return;
        }
        let mut ids = ended.iter().map(|(id, _)| id).peekable();
        self.waiting.retain(|(id, _)| ids.next_if_eq(&id).is_none());
        for (id, resumption) in ended {
            self[id].resume(resumption, now);
        }
    }

    /// The client has a provisional reply, which [`Self::settle_replies`] is to decide on.
    pub fn await_log(&mut self, id: ClientId) {
        if self.awaiting_log.last() != Some(&id) {
            self.awaiting_log.push(id);
        }
    }

    pub fn is_any_awaiting_log(&self) -> bool {
        !self.awaiting_log.is_empty()
    }

    /// Lets all provisional replies stand, or puts an error in place of each.
    pub fn settle_replies(&mut self, error: Option<&Reply>) {
        while let Some(id) = self.awaiting_log.pop() {
            if let Some(client) = self.get_mut(id) {
                client.outbox.settle(error);
            }
        }
    }
}
