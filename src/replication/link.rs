//! A replica's link to its primary, across its connections.

use std::fs::File;
use std::path::Path;
use std::thread::JoinHandle;

use super::Handshake;
use crate::clients::ClientId;
use crate::config::PrimaryAddress;
use crate::persistence::{Doing, FileError, LoadOptions, Snapshot, load_snapshot};
use crate::resp::UnitReader;

const FIRST_RETRY_MS: i64 = 100;
const LONGEST_RETRY_MS: i64 = 3200;

pub enum Connection {
    Down {
        retry_at: i64,
    },
    Dialing,
    Handshake(ClientId, Handshake),
    /// The stream is left unread while a snapshot is loading.
    Streaming(ClientId, UnitReader),
}

/// A snapshot that another thread is loading, while the old data is still served.
pub struct Loading {
    thread: JoinHandle<Result<Snapshot, FileError>>,
    pub id: String,
    pub offset: u64,
}

pub struct Link {
    pub address: PrimaryAddress,
    pub connection: Connection,
    pub loading: Option<Loading>,
    /// `None` if it has never been up.
    pub down_since: Option<i64>,
    pub last_error: Option<String>,
    pub skipped_keys: u64,
    pub skipped_commands: u64,
    retry_delay: i64,
}

impl Link {
    pub fn new(address: PrimaryAddress) -> Self {
        Self {
            address,
            connection: Connection::Down { retry_at: i64::MIN },
            loading: None,
            down_since: None,
            last_error: None,
            skipped_keys: 0,
            skipped_commands: 0,
            retry_delay: FIRST_RETRY_MS,
        }
    }

    pub fn client(&self) -> Option<ClientId> {
        match self.connection {
            Connection::Handshake(client, _) | Connection::Streaming(client, _) => Some(client),
            Connection::Down { .. } | Connection::Dialing => None,
        }
    }

    pub fn is_up(&self) -> bool {
        matches!(self.connection, Connection::Streaming(..)) && self.loading.is_none()
    }

    pub fn is_syncing(&self) -> bool {
        self.loading.is_some()
            || matches!(&self.connection, Connection::Handshake(_, handshake) if handshake.is_receiving_snapshot())
    }

    /// Whether it is time to connect. If so, the link counts as dialing from now.
    pub fn take_turn_to_dial(&mut self, now: i64) -> bool {
        // A wait longer than any that is set means that the clock was put back.
        let is_due = |retry_at: i64| !(now + 1..=now + LONGEST_RETRY_MS).contains(&retry_at);
        let due = self.loading.is_none()
            && matches!(self.connection, Connection::Down { retry_at } if is_due(retry_at));
        if due {
            self.connection = Connection::Dialing;
        }
        due
    }

    /// The link has been up for a while, so the next failure is retried quickly.
    pub fn reset_back_off(&mut self) {
        self.retry_delay = FIRST_RETRY_MS;
    }

    /// Returns the connection to close. The same cause is logged only once in a row.
    pub fn fail(&mut self, cause: &str, now: i64) -> Option<ClientId> {
        if self.last_error.as_deref() != Some(cause) || self.is_up() {
            let host = crate::text::Quoted(self.address.host.as_bytes());
            tracing::error!(
                "the link to the primary {host} port {} is down: {cause}",
                self.address.port
            );
        }
        if self.is_up() {
            self.down_since = Some(now);
        }
        let client = self.client();
        self.connection = Connection::Down { retry_at: now + self.retry_delay };
        self.retry_delay = (self.retry_delay * 2).min(LONGEST_RETRY_MS);
        self.last_error = Some(cause.to_owned());
        client
    }
}

const SNAPSHOT_NAME: &str = "the primary's snapshot";

impl Loading {
    pub fn start(
        file: File,
        id: String,
        offset: u64,
        options: LoadOptions,
    ) -> Result<Self, FileError> {
        let name = Path::new(SNAPSHOT_NAME);
        let thread = std::thread::Builder::new()
            .name("load".into())
            .spawn(move || load_snapshot(&file, name, options));
        Ok(Self { thread: thread.doing("start a thread for", name)?, id, offset })
    }

    pub fn is_finished(&self) -> bool {
        self.thread.is_finished()
    }

    pub fn finish(self) -> Result<(Snapshot, String, u64), FileError> {
        let joined = self.thread.join().map_err(|_| std::io::Error::other("the thread ended"));
        Ok((joined.doing("load", Path::new(SNAPSHOT_NAME))??, self.id, self.offset))
    }
}
