//! Suspends clients, and is the one place that resumes them. It also puts pauses in force.
//!
//! A client has at most one [`Wait`], whose variants say what each wait is for. No subsystem wakes
//! a particular client. Instead, [`Instance::resume_clients`] checks each wait against the present
//! state of the subsystem that it concerns. Each tick (a stretch of background work) calls it.

use super::{Instance, NOT_STOPPED, Paused};
use crate::clients::{AofSyncWait, ClientId, Resumption, Role, Wait};
use crate::formats::resp::Reply;
use crate::persistence::Persistence;
use crate::replication::{PrimaryLink, Replication};
use crate::system::clock::Monotonic;

/// The error reply for a WAITAOF that needs a local AOF when there is none.
pub const NO_AOF: &str =
    "ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.";
/// The error reply for a WAIT or WAITAOF on a server that has become a replica meanwhile.
const ROLE_CHANGED: &str =
    "UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)";

impl Instance {
    /// Suspends a client. It runs nothing until [`Self::resume_clients`] finds its wait over.
    pub fn suspend(&mut self, id: ClientId, wait: Wait) {
        self.clients.suspend(id, wait);
        match wait {
            Wait::Replicas { .. } => {
                self.replication.ask_for_acknowledgements(&mut self.clients, &self.config)
            }
            Wait::AofSync(wanted) => {
                if wanted.replicas > 0 {
                    self.replication.ask_for_acknowledgements(&mut self.clients, &self.config);
                }
                self.want_tick();
            }
            // Requests that need a worker thread, or a set that a worker is reading, wait in a
            // queue. A primary's stream can also reserve such a set. The waits of this arm can be
            // long, so the client gives up both, lest it block others.
            Wait::WritePause | Wait::FullPause | Wait::Failover | Wait::ReplicationStream => {
                self.leave_queue(id);
                self.end_reservation(id);
            }
            Wait::Shutdown | Wait::Loading { .. } => {}
            // The client waits only for its own work on a worker thread, and nobody else is queued.
            // So a tick has nothing to do.
            Wait::JobQueue { ticket } if self.jobs.is_running_alone(ticket) => {}
            Wait::Script
            | Wait::JobQueue { .. }
            | Wait::Memory
            | Wait::MemberDeletion { .. }
            | Wait::ActiveExpiry { .. } => self.want_tick(),
        }
    }

    /// Suspends the client before its requests run, if it is the link to a primary and the
    /// replication stream cannot be applied now.
    #[inline]
    pub fn suspend_stream_if_needed(&mut self, id: ClientId) {
        let client = &self.clients[id];
        if client.role == Role::Primary && !client.is_waiting() && self.must_hold_stream() {
            self.suspend(id, Wait::ReplicationStream);
        }
    }

    /// Resumes each client whose wait is over. Each tick calls this, and so does whatever may end a
    /// wait between ticks. It only looks at the present state, so an extra call does no harm.
    pub fn resume_clients(&mut self) {
        let waiting = self.clients.waiting().iter();
        let ended = waiting.filter_map(|&(id, wait)| Some((id, self.end_of(wait)?))).collect();
        self.clients.resume(ended, self.monotonic_now());
    }

    /// Returns how a wait ends, or `None` while it goes on.
    fn end_of(&self, wait: Wait) -> Option<Resumption> {
        let now = self.monotonic_now();
        let is_over = match wait {
            Wait::Replicas { count, offset, deadline } => {
                let has_timed_out = deadline.is_some_and(|deadline| deadline <= now);
                let reply = wait_reply(&self.replication, count, offset, has_timed_out);
                return reply.map(Resumption::Answer);
            }
            Wait::AofSync(wanted) => {
                let has_timed_out = wanted.deadline.is_some_and(|deadline| deadline <= now);
                let reply =
                    waitaof_reply(&self.replication, &self.persistence, wanted, has_timed_out);
                return reply.map(Resumption::Answer);
            }
            Wait::Shutdown => {
                let was_given_up = !self.shutdown.has_begun();
                return was_given_up.then(|| Resumption::Answer(Reply::from_error(NOT_STOPPED)));
            }
            // The server is *busy* while a long script is parked between two slices of time. Each
            // tick un-parks the script, which ends this wait, so that the script's client runs the
            // next slice. The script is then parked again, before any other client runs.
            Wait::Script => !self.is_busy(),
            Wait::ReplicationStream => !self.must_hold_stream(),
            Wait::WritePause => !self.shutdown.has_begun() && !self.pauses.pauses_writes(),
            Wait::Failover => {
                !self.replication.failover().is_handing_over()
                    || self.topology().has_primary_failed()
            }
            Wait::FullPause => self.pauses.in_force() != Paused::Everything,
            Wait::Loading { deadline } => {
                self.loading.is_none() || deadline.is_some_and(|deadline| deadline <= now)
            }
            // `suspends_reading` is true for just the four waits below. Only background work ends
            // those, and none is done during a busy script. So the client resumes, and its next
            // request gets a BUSY error.
            _ if wait.suspends_reading() && self.is_busy() => true,
            Wait::JobQueue { ticket } => self.jobs.is_granted(ticket),
            Wait::Memory => !self.memory_pressure.is_awaiting_free(),
            // These two hold a writer back until the background deletion of expired members has
            // caught up.
            Wait::MemberDeletion { removed } => self.active_expiry.has_deleted(removed),
            Wait::ActiveExpiry { share } => self.active_expiry.has_credited(share),
        };
        is_over.then_some(Resumption::Continue)
    }

    /// Whether what a primary sends must be left unread. A pause of writes holds the replication
    /// stream but not the handshake, because a failover pauses writes and needs its handshake to go
    /// on.
    fn must_hold_stream(&self) -> bool {
        self.replication.is_loading()
            || self.is_busy()
            || self.shutdown.is_awaiting_replicas()
            || (self.pauses.pauses_writes()
                && self.replication.link().is_some_and(PrimaryLink::is_streaming))
    }

    /// Applies CLIENT PAUSE.
    pub fn pause(&mut self, what: Paused, until: Monotonic) {
        self.pauses.request(what, until, self.monotonic_now());
        self.update_pause();
    }

    /// Applies CLIENT UNPAUSE.
    pub fn unpause(&mut self) {
        self.pauses.cancel();
        self.update_pause();
    }

    /// Puts in force the pause that CLIENT PAUSE, a failover or a shutdown needs. During a
    /// transaction nothing changes, so that it ends under the rules that it began with.
    pub(super) fn update_pause(&mut self) {
        if self.transaction.is_some() {
            return;
        }
        let must_pause_writes =
            self.replication.failover().is_active() || self.shutdown.is_awaiting_replicas();
        if self.pauses.update(must_pause_writes, self.monotonic_now()) {
            self.resume_clients();
        }
    }
}

/// Returns the reply to a WAIT for `wanted` replicas to acknowledge `offset`, or `None` if it must
/// go on waiting.
fn wait_reply(
    replication: &Replication,
    wanted: usize,
    offset: u64,
    has_timed_out: bool,
) -> Option<Reply> {
    if replication.is_replica() {
        return Some(Reply::from_error(ROLE_CHANGED));
    }
    let count = replication.count_acknowledged(offset);
    if count < wanted && !has_timed_out {
        return None;
    }
    let mut reply = Reply::default();
    reply.count(count);
    Some(reply)
}

/// Returns the reply to a WAITAOF, or `None` if it must go on waiting. With `must_answer` there is
/// always a reply. It says whether the local AOF has fsynced the client's last write, and how many
/// replicas have.
pub fn waitaof_reply(
    replication: &Replication,
    persistence: &Persistence,
    wanted: AofSyncWait,
    must_answer: bool,
) -> Option<Reply> {
    if replication.is_replica() {
        return Some(Reply::from_error(ROLE_CHANGED));
    } else if wanted.needs_local_aof && persistence.aof.is_none() {
        return Some(Reply::from_error(NO_AOF));
    }
    let is_synced_here = persistence.has_synced(wanted.changes);
    let replicas = replication.count_synced(wanted.offset);
    let is_met = (is_synced_here || !wanted.needs_local_aof) && replicas >= wanted.replicas;
    if !is_met && !must_answer {
        return None;
    }
    let mut reply = Reply::default();
    reply.array(2);
    reply.flag(is_synced_here);
    reply.count(replicas);
    Some(reply)
}
