//! Redis's replication protocol, both sides, as state that requests and ticks drive.

mod handshake;
mod history;
mod link;
mod replica;

use std::fs::File;
use std::sync::Arc;

pub use handshake::{Handshake, Outcome};
pub use history::{History, random_id};
pub use link::{Connection, Link, Loading};
pub use replica::Replica;

use crate::clients::{Client, ClientId, Clients};
use crate::config::Config;
use crate::resp::Reply;

const PING: &[u8] = b"*1\r\n$4\r\nPING\r\n";
const GETACK: &[u8] = b"*3\r\n$8\r\nREPLCONF\r\n$6\r\nGETACK\r\n$1\r\n*\r\n";

/// A client in WAIT.
pub struct Waiter {
    pub client: ClientId,
    pub offset: u64,
    pub replicas: usize,
    pub deadline: Option<i64>,
}

pub struct Replication {
    pub history: History,
    pub replicas: Vec<Replica>,
    /// Present while this server is a replica.
    pub link: Option<Link>,
    /// The database that the primary's stream has selected.
    pub stream_db: usize,
    waiters: Vec<Waiter>,
    /// The offset after the last request for acknowledgements.
    asked_at: Option<u64>,
    last_ping: i64,
    last_had_replicas: i64,
}

impl Replication {
    pub fn new(history: History) -> Self {
        let (replicas, waiters) = Default::default();
        Self {
            history,
            replicas,
            link: None,
            stream_db: 0,
            waiters,
            asked_at: None,
            last_ping: 0,
            last_had_replicas: 0,
        }
    }

    #[inline]
    pub fn is_replica(&self) -> bool {
        self.link.is_some()
    }

    /// Whether this server's own writes go into the stream. A replica passes on its primary's bytes.
    pub fn records_writes(&self) -> bool {
        !self.is_replica() && self.history.backlog().is_some()
    }

    pub fn replica_mut(&mut self, client: ClientId) -> Option<&mut Replica> {
        self.replicas.iter_mut().find(|replica| replica.client == client)
    }

    pub fn feed(&mut self, bytes: &[u8], clients: &mut Clients) {
        self.history.append(bytes);
        self.replicas.iter_mut().for_each(|replica| replica.feed(bytes, clients));
    }

    /// They come back, and learn what has changed about the stream.
    pub fn drop_replicas(&mut self, clients: &mut Clients) {
        self.replicas.drain(..).for_each(|replica| clients.close(replica.client));
    }

    pub fn forget(&mut self, client: &Client) {
        self.replicas.retain(|replica| replica.client != client.id);
        if client.blocked.is_some() {
            self.waiters.retain(|waiter| waiter.client != client.id);
        }
    }

    /// A snapshot of this moment is being written, for all who were queued.
    pub fn snapshot_started(&mut self, clients: &mut Clients) {
        for replica in self.replicas.iter_mut().filter(|replica| replica.is_queued()) {
            replica.snapshot_started(
                &mut clients[replica.client],
                &self.history.id,
                self.history.offset,
            );
        }
    }

    pub fn snapshot_ended(
        &mut self,
        snapshot: Result<File, String>,
        clients: &mut Clients,
        now: i64,
    ) {
        let measured = |file: File| {
            Ok((file.metadata().map_err(|error| error.to_string())?.len(), Arc::new(file)))
        };
        let snapshot = snapshot.and_then(measured);
        for replica in self.replicas.iter_mut().filter(|replica| replica.awaits_snapshot()) {
            let client = &mut clients[replica.client];
            match &snapshot {
                Ok((len, file)) => replica.snapshot_ready(client, Arc::clone(file), *len, now),
                Err(error) => client.cut_off(error),
            }
        }
    }

    /// Online, and heard from within `min-replicas-max-lag`.
    pub fn good_replicas(&self, config: &Config, now: i64) -> usize {
        let is_recent = |replica: &Replica| {
            now.abs_diff(replica.last_heard) / 1000 <= config.min_replicas_max_lag
        };
        self.replicas.iter().filter(|replica| replica.is_online() && is_recent(replica)).count()
    }

    pub fn count_acknowledged(&self, offset: u64) -> usize {
        self.replicas
            .iter()
            .filter(|replica| {
                replica.is_online() && replica.has_acknowledged && replica.acknowledged >= offset
            })
            .count()
    }

    pub fn wait(&mut self, waiter: Waiter, clients: &mut Clients) {
        self.waiters.push(waiter);
        if self.asked_at != Some(self.history.offset) {
            self.feed(GETACK, clients);
            self.asked_at = Some(self.history.offset);
        }
    }

    /// Answers each WAIT that is satisfied, has timed out, or has lost its primary.
    pub fn release_waiters(&mut self, clients: &mut Clients, now: i64) {
        for waiter in std::mem::take(&mut self.waiters) {
            let (count, mut reply) = (self.count_acknowledged(waiter.offset), Reply::default());
            if self.is_replica() {
                reply.error("UNBLOCKED force unblock from blocking operation, instance state changed (master -> replica?)");
            } else if count >= waiter.replicas
                || waiter.deadline.is_some_and(|deadline| deadline <= now)
            {
                reply.count(count);
            } else {
                self.waiters.push(waiter);
                continue;
            }
            clients[waiter.client].unblock(&reply.bytes);
        }
    }

    /// Once a second: keeps the replicas' connections alive, and drops dead ones and a stale backlog.
    pub fn check_replicas(&mut self, config: &Config, clients: &mut Clients, now: i64) {
        self.replicas
            .iter_mut()
            .for_each(|replica| replica.check(&mut clients[replica.client], config, now));
        let seconds_since = |then: i64| now.abs_diff(then) / 1000;
        if self.is_replica() || !self.replicas.is_empty() {
            self.last_had_replicas = now;
        } else if config.repl_backlog_ttl > 0
            && seconds_since(self.last_had_replicas) > config.repl_backlog_ttl
        {
            self.history.stop_recording();
        }
        if !self.is_replica()
            && !self.replicas.is_empty()
            && seconds_since(self.last_ping) >= config.repl_ping_replica_period
        {
            self.last_ping = now;
            self.feed(PING, clients);
        }
    }

    pub fn attach(&mut self, replica: Replica, now: i64) {
        if self.replicas.is_empty() {
            self.last_ping = now;
        }
        self.last_had_replicas = now;
        self.replicas.push(replica);
    }
}
