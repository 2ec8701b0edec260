//! One replica as its primary sees it: waiting, being sent a snapshot, then following the stream.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use crate::clients::{Client, ClientId, Clients, Closing, LimitWatch};
use crate::config::Config;

const TRANSFER_CHUNK: u64 = 256 * 1024;

enum Phase {
    /// For its turn at the one background job.
    Queued,
    AwaitingSnapshot,
    Sending {
        file: Arc<File>,
        sent: u64,
        len: u64,
    },
    Online,
}

pub struct Replica {
    pub client: ClientId,
    pub acknowledged: u64,
    /// False until it says that it has loaded its snapshot, which may be at offset 0.
    pub has_acknowledged: bool,
    /// Its last acknowledgement, or the last progress of its transfer.
    pub last_heard: i64,
    /// False for the old SYNC, whose clients get no offset and acknowledge nothing.
    partial_capable: bool,
    phase: Phase,
    /// The stream since the snapshot's moment, until the snapshot is through.
    held: Vec<u8>,
    held_watch: LimitWatch,
}

impl Replica {
    pub fn queued(client: ClientId, partial_capable: bool, now: i64) -> Self {
        let (held, held_watch) = Default::default();
        Self {
            client,
            acknowledged: 0,
            has_acknowledged: false,
            last_heard: now,
            partial_capable,
            phase: Phase::Queued,
            held,
            held_watch,
        }
    }

    pub fn resumed(client: ClientId, offset: u64, now: i64) -> Self {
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

    pub fn awaits_snapshot(&self) -> bool {
        matches!(self.phase, Phase::AwaitingSnapshot)
    }

    pub fn is_online(&self) -> bool {
        matches!(self.phase, Phase::Online)
    }

    /// As INFO names it.
    pub fn state(&self) -> &'static str {
        match self.phase {
            Phase::Queued | Phase::AwaitingSnapshot => "wait_bgsave",
            Phase::Sending { .. } => "send_bulk",
            Phase::Online => "online",
        }
    }

    pub fn held_memory(&self) -> usize {
        self.held.capacity()
    }

    pub(super) fn feed(&mut self, bytes: &[u8], clients: &mut Clients) {
        let limit = clients.limits.replica;
        let client = &mut clients[self.client];
        match self.phase {
            _ if client.snapshot_only || client.closing.is_some() => {}
            Phase::Queued => {}
            Phase::Online => clients.push(self.client, bytes),
            Phase::AwaitingSnapshot | Phase::Sending { .. } => {
                self.held.extend_from_slice(bytes);
                if self.held_watch.is_exceeded(self.held.len(), &limit, None) {
                    client.cut_off(
                        "the writes during its snapshot are over client-output-buffer-limit",
                    );
                }
            }
        }
    }

    pub(super) fn snapshot_started(&mut self, client: &mut Client, id: &str, offset: u64) {
        self.phase = Phase::AwaitingSnapshot;
        if self.partial_capable {
            client.outbox.send(format!("+FULLRESYNC {id} {offset}\r\n").as_bytes());
        }
    }

    pub(super) fn snapshot_ready(
        &mut self,
        client: &mut Client,
        file: Arc<File>,
        len: u64,
        now: i64,
    ) {
        client.outbox.send(format!("${len}\r\n").as_bytes());
        (self.phase, self.last_heard) = (Phase::Sending { file, sent: 0, len }, now);
    }

    /// Sends the next piece of the snapshot. Called whenever the outbox has emptied.
    pub fn refill(&mut self, client: &mut Client, now: i64) {
        let Phase::Sending { file, sent, len } = &mut self.phase else { return };
        self.last_heard = now;
        let mut chunk = vec![0; (*len - *sent).min(TRANSFER_CHUNK) as usize];
        if let Err(error) = file.read_exact_at(&mut chunk, *sent) {
            return client.cut_off(&format!("its snapshot cannot be read: {error}"));
        }
        *sent += chunk.len() as u64;
        client.outbox.append(&mut chunk);
        if sent == len {
            crate::disposal::dispose(std::mem::replace(&mut self.phase, Phase::Online));
            client.outbox.push(&std::mem::take(&mut self.held));
            tracing::info!("sent a snapshot to replica {}", client.peer.address);
            if client.snapshot_only {
                client.close(Closing::AfterReplies);
            }
        }
    }

    /// Once a second.
    pub(super) fn check(&mut self, client: &mut Client, config: &Config, now: i64) {
        let silent = now.abs_diff(self.last_heard) > config.repl_timeout.saturating_mul(1000);
        match self.phase {
            Phase::Queued | Phase::AwaitingSnapshot => client.outbox.send(b"\n"),
            Phase::Online if !self.partial_capable => {}
            // A replica that is loading sends empty lines, which only count as activity.
            _ if silent
                && now.abs_diff(client.last_active) > config.repl_timeout.saturating_mul(1000) =>
            {
                client.cut_off("the replica has been silent for longer than repl-timeout");
            }
            _ => {}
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
