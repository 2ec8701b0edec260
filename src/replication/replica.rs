//! One replica as its primary sees it: waiting, being sent a snapshot, then following the stream.

use super::History;
use crate::clients::{Client, ClientId, Clients, Closing, LimitWatch};
use crate::cluster::bus::NodeReport;
use crate::config::Config;
use crate::persistence::{Piece, Transfer};
use crate::system::clock::Monotonic;

enum Phase {
    /// For its turn at a snapshot.
    Queued,
    /// `moment` is about when the snapshot was taken.
    Sending {
        transfer: Transfer,
        moment: Monotonic,
    },
    Online,
}

pub struct Replica {
    pub client: ClientId,
    pub acknowledged: u64,
    /// False until it says that it has loaded its snapshot, which may be at offset 0.
    pub has_acknowledged: bool,
    /// Up to where it has synced its log, if it has one.
    pub synced: Option<u64>,
    pub has_failing_disk: bool,
    /// Its last acknowledgement, or the last progress of its transfer.
    pub last_heard: Monotonic,
    /// In cluster mode, the nodes that follow this replica in turn.
    pub followers: Vec<NodeReport>,
    /// False for the old SYNC, whose clients get no offset and acknowledge nothing.
    partial_capable: bool,
    phase: Phase,
    /// The stream since the snapshot's moment, until the snapshot is through.
    held: Vec<u8>,
    held_watch: LimitWatch,
}

impl Replica {
    pub fn queued(client: ClientId, partial_capable: bool, now: Monotonic) -> Self {
        Self {
            client,
            acknowledged: 0,
            has_acknowledged: false,
            synced: None,
            has_failing_disk: false,
            last_heard: now,
            followers: Vec::new(),
            partial_capable,
            phase: Phase::Queued,
            held: Vec::new(),
            held_watch: LimitWatch::default(),
        }
    }

    pub fn resumed(client: ClientId, offset: u64, now: Monotonic) -> Self {
        Self {
            phase: Phase::Online,
            acknowledged: offset,
            has_acknowledged: true,
            ..Self::queued(client, true, now)
        }
    }

    pub fn is_queued(&self) -> bool {
        matches!(self.phase, Phase::Queued)
    }

    pub fn snapshot_moment(&self) -> Option<Monotonic> {
        if let Phase::Sending { moment, .. } = self.phase { Some(moment) } else { None }
    }

    pub fn is_online(&self) -> bool {
        matches!(self.phase, Phase::Online)
    }

    pub fn has_reached(&self, offset: u64) -> bool {
        self.is_online() && self.has_acknowledged && self.acknowledged >= offset
    }

    /// Whether it is not known to have the stream up to `offset`. A backup does not want it.
    pub(super) fn is_behind(&self, offset: u64, client: &Client) -> bool {
        if client.closing.is_some() || client.replica_options().snapshot_only {
            false
        } else if !self.is_online() {
            true
        } else if self.partial_capable {
            !self.has_reached(offset)
        } else {
            !client.outbox.is_empty()
        }
    }

    /// As INFO names it.
    pub fn state(&self) -> &'static str {
        match &self.phase {
            Phase::Sending { transfer, .. } if transfer.has_begun() => "send_bulk",
            Phase::Queued | Phase::Sending { .. } => "wait_bgsave",
            Phase::Online => "online",
        }
    }

    pub fn held_memory(&self) -> usize {
        self.held.capacity()
    }

    pub(super) fn feed(&mut self, bytes: &[u8], clients: &mut Clients, config: &Config) {
        let limit = &config.client_output_buffer_limit.replica;
        let client = &mut clients[self.client];
        if client.replica_options().snapshot_only || client.closing.is_some() {
            return;
        }
        match self.phase {
            Phase::Queued => {}
            Phase::Online => clients.push(self.client, bytes, config),
            Phase::Sending { .. } => {
                self.held.extend_from_slice(bytes);
                if self.held_watch.is_exceeded(self.held.len(), limit, None) {
                    client.cut_off(
                        "the writes during its snapshot are over client-output-buffer-limit",
                    );
                }
            }
        }
    }

    pub fn begin_snapshot(
        &mut self,
        client: &mut Client,
        transfer: Transfer,
        moment: Monotonic,
        history: &History,
    ) {
        self.phase = Phase::Sending { transfer, moment };
        if self.partial_capable {
            let History { id, offset, .. } = history;
            client.outbox.send(format!("+FULLRESYNC {id} {offset}\r\n").as_bytes());
        }
    }

    /// Sends the next piece of the snapshot, if there is one and the outbox has emptied.
    pub fn refill(&mut self, client: &mut Client, now: Monotonic) {
        let Phase::Sending { transfer, .. } = &mut self.phase else { return };
        if !client.outbox.is_empty() || client.closing.is_some() {
            return;
        }
        match transfer.next_piece() {
            Ok(Piece::NotYet) => return,
            Ok(Piece::Length(len)) => client.outbox.send(format!("${len}\r\n").as_bytes()),
            Ok(Piece::Bytes(bytes)) => client.outbox.send_owned(bytes),
            Err(error) => return client.cut_off(&error.to_string()),
        }
        self.last_heard = now;
        if transfer.is_done() {
            self.phase = Phase::Online;
            client.outbox.push(&std::mem::take(&mut self.held));
            tracing::info!("sent a snapshot to replica {}", client.peer.address);
            if client.replica_options().snapshot_only {
                client.close(Closing::AfterReplies);
            }
        }
    }

    /// Once a second. Silence does not count for the `stalled_ms` in which nobody was listening.
    pub(super) fn check(
        &mut self,
        client: &mut Client,
        config: &Config,
        now: Monotonic,
        stalled_ms: u64,
    ) {
        let is_long_ago =
            |then: Monotonic| now.since(then) > config.repl_timeout * 1000 + stalled_ms;
        let is_silent = match &self.phase {
            Phase::Sending { transfer, .. } if transfer.has_begun() => is_long_ago(self.last_heard),
            Phase::Queued | Phase::Sending { .. } => {
                client.outbox.send(b"\n");
                false
            }
            // A replica that is loading sends empty lines, which only count as activity.
            Phase::Online => {
                self.partial_capable
                    && is_long_ago(self.last_heard)
                    && is_long_ago(client.last_active)
            }
        };
        if is_silent {
            client.cut_off("the replica has been silent for longer than repl-timeout");
        }
        if self.held_watch.is_exceeded(
            self.held.len(),
            &config.client_output_buffer_limit.replica,
            Some(now),
        ) {
            client.cut_off("the writes during its snapshot are over client-output-buffer-limit");
        }
    }
}
