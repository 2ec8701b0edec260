//! One connected replica, as its primary sees it.
//!
//! A replica that cannot resume from the backlog is first queued, then sent an RDB snapshot (a full
//! resynchronisation), and then gets the replication stream. One that can resume gets the stream at
//! once.

use super::ReplicationStream;
use crate::clients::{Client, ClientId, Clients, Closing, OutputLimitChecker};
use crate::cluster::bus::NodeReport;
use crate::config::Config;
use crate::persistence::{SnapshotTransfer, TransferChunk};
use crate::system::clock::Monotonic;

/// How far a replica's synchronisation has come.
enum ReplicaPhase {
    /// The replica waits for its RDB snapshot to be started.
    Queued,
    /// A forked process writes the replica's RDB snapshot. `forked_at` is about when it was forked.
    Sending { transfer: SnapshotTransfer, forked_at: Monotonic },
    /// The replica gets the replication stream as it is written.
    Online,
}

/// A primary's record of one replica.
pub struct Replica {
    /// The replica's connection.
    pub client: ClientId,
    /// The highest offset that the replica has acknowledged with REPLCONF ACK.
    pub acknowledged: u64,
    /// False until the replica says that it has loaded its snapshot. `acknowledged` cannot tell,
    /// because the snapshot may be at offset 0.
    pub has_acknowledged: bool,
    /// The offset up to which the replica has fsynced its AOF, for WAITAOF. `None` if it has
    /// reported none, as without an AOF.
    pub fsynced_offset: Option<u64>,
    /// The replica has reported that its saves or its AOF writes are failing. If it were promoted
    /// it would refuse all writes, so FAILOVER prefers another replica.
    pub has_failing_disk: bool,
    /// The time of the replica's last acknowledgement, or of the last progress of its transfer.
    pub last_heard: Monotonic,
    /// In cluster mode, the nodes that replicate from this replica, directly or through others.
    pub sub_replicas: Vec<NodeReport>,
    /// False if the replica sent the old SYNC. It is then told no offset, and acknowledges nothing.
    uses_psync: bool,
    phase: ReplicaPhase,
    /// The part of the stream that was written since the fork. It is sent after the snapshot.
    pending_stream: Vec<u8>,
    /// Applies `client-output-buffer-limit` to `pending_stream`.
    pending_limit: OutputLimitChecker,
}

impl Replica {
    /// Creates a replica that needs a full resynchronisation.
    pub(super) fn queued(client: ClientId, uses_psync: bool, now: Monotonic) -> Self {
        Self {
            client,
            acknowledged: 0,
            has_acknowledged: false,
            fsynced_offset: None,
            has_failing_disk: false,
            last_heard: now,
            sub_replicas: Vec::new(),
            uses_psync,
            phase: ReplicaPhase::Queued,
            pending_stream: Vec::new(),
            pending_limit: OutputLimitChecker::default(),
        }
    }

    /// Creates a replica that resumes the stream at `offset`.
    pub(super) fn resumed(client: ClientId, offset: u64, now: Monotonic) -> Self {
        Self {
            phase: ReplicaPhase::Online,
            acknowledged: offset,
            has_acknowledged: true,
            ..Self::queued(client, true, now)
        }
    }

    pub fn is_queued(&self) -> bool {
        matches!(self.phase, ReplicaPhase::Queued)
    }

    /// When the replica's snapshot was taken, while it is being sent.
    pub fn forked_at(&self) -> Option<Monotonic> {
        if let ReplicaPhase::Sending { forked_at, .. } = self.phase {
            Some(forked_at)
        } else {
            None
        }
    }

    pub fn is_online(&self) -> bool {
        matches!(self.phase, ReplicaPhase::Online)
    }

    /// Whether the replica has acknowledged the stream up to `offset`.
    pub fn has_reached(&self, offset: u64) -> bool {
        self.is_online() && self.has_acknowledged && self.acknowledged >= offset
    }

    /// Whether a shutdown should wait for the replica, because it is not known to have the stream
    /// up to `offset`. False for a closing connection, and for a backup tool that wants only the
    /// snapshot.
    pub(super) fn is_behind(&self, offset: u64, client: &Client) -> bool {
        if client.closing.is_some() || client.replica_options().snapshot_only {
            false
        } else if !self.is_online() {
            true
        } else if self.uses_psync {
            !self.has_reached(offset)
        } else {
            // A replica that sent SYNC never acknowledges, so sending it everything must do.
            !client.output_buffer.is_empty()
        }
    }

    /// The replica's state, as INFO names it.
    pub fn state(&self) -> &'static str {
        match &self.phase {
            ReplicaPhase::Sending { transfer, .. } if transfer.has_begun() => "send_bulk",
            ReplicaPhase::Queued | ReplicaPhase::Sending { .. } => "wait_bgsave",
            ReplicaPhase::Online => "online",
        }
    }

    /// The bytes allocated for the stream that waits behind the snapshot.
    pub fn pending_memory(&self) -> usize {
        self.pending_stream.capacity()
    }

    /// Sends new bytes of the stream, or keeps them until the snapshot has been sent. A queued
    /// replica needs neither, because its snapshot will include those writes.
    pub(super) fn feed(&mut self, bytes: &[u8], clients: &mut Clients, config: &Config) {
        let limit = &config.client_output_buffer_limit.replica;
        let client = &mut clients[self.client];
        if client.replica_options().snapshot_only || client.closing.is_some() {
            return;
        }
        match self.phase {
            ReplicaPhase::Queued => {}
            ReplicaPhase::Online => clients.push(self.client, bytes, config),
            ReplicaPhase::Sending { .. } => {
                self.pending_stream.extend_from_slice(bytes);
                // Without a time, only the hard limit applies. `check` applies the soft limit,
                // which depends on how long it has been exceeded.
                if self.pending_limit.is_exceeded(self.pending_stream.len(), limit, None) {
                    client.disconnect(
                        "the writes during its snapshot are over client-output-buffer-limit",
                    );
                }
            }
        }
    }

    /// Starts a full resynchronisation at the present position of `stream`.
    pub(super) fn begin_snapshot(
        &mut self,
        client: &mut Client,
        transfer: SnapshotTransfer,
        forked_at: Monotonic,
        stream: &ReplicationStream,
    ) {
        self.phase = ReplicaPhase::Sending { transfer, forked_at };
        if self.uses_psync {
            let ReplicationStream { id, offset, .. } = stream;
            client.output_buffer.append(format!("+FULLRESYNC {id} {offset}\r\n").as_bytes());
        }
    }

    /// Sends the next chunk of the snapshot, if one is ready and the output buffer is empty. After
    /// the last chunk the replica is online.
    pub(super) fn send_snapshot_chunk(&mut self, client: &mut Client, now: Monotonic) {
        let ReplicaPhase::Sending { transfer, .. } = &mut self.phase else { return };
        if !client.output_buffer.is_empty() || client.closing.is_some() {
            return;
        }
        match transfer.next_chunk() {
            Ok(TransferChunk::NotYet) => return,
            Ok(TransferChunk::Length(len)) => {
                client.output_buffer.append(format!("${len}\r\n").as_bytes())
            }
            Ok(TransferChunk::Bytes(bytes)) => client.output_buffer.append_owned(bytes),
            Err(error) => return client.disconnect(&error.to_string()),
        }
        self.last_heard = now;
        if transfer.is_done() {
            self.phase = ReplicaPhase::Online;
            // Unlike the snapshot, the stream counts toward `client-output-buffer-limit`.
            client.output_buffer.append_pushed(&std::mem::take(&mut self.pending_stream));
            tracing::info!("sent a snapshot to replica {}", client.peer.address);
            if client.replica_options().snapshot_only {
                client.close(Closing::AfterReplies);
            }
        }
    }

    /// Runs once a second. Keeps a waiting replica's connection alive, and disconnects a replica
    /// that is silent or too far behind. Silence does not count for the `stalled_ms` in which this
    /// server was too busy to read.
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
            ReplicaPhase::Sending { transfer, .. } if transfer.has_begun() => {
                is_long_ago(self.last_heard)
            }
            ReplicaPhase::Queued | ReplicaPhase::Sending { .. } => {
                // An empty line keeps the replica from timing out until its snapshot begins.
                client.output_buffer.append(b"\n");
                false
            }
            // A replica that is loading acknowledges nothing, but its empty lines update
            // `last_active`.
            ReplicaPhase::Online => {
                self.uses_psync && is_long_ago(self.last_heard) && is_long_ago(client.last_active)
            }
        };
        if is_silent {
            client.disconnect("the replica has been silent for longer than repl-timeout");
        }
        // With the time given, the soft limit applies as well as the hard one.
        if self.pending_limit.is_exceeded(
            self.pending_stream.len(),
            &config.client_output_buffer_limit.replica,
            Some(now),
        ) {
            client.disconnect("the writes during its snapshot are over client-output-buffer-limit");
        }
    }
}
