//! The latest refusals, for ACL LOG.

use crate::system::clock::Monotonic;
use std::collections::VecDeque;

/// A refusal counts toward an equal one among so many of the latest, if that is this recent.
const GROUPED_AMONG: usize = 10;
const GROUPED_WITHIN_MS: u64 = 60_000;
/// Of a name that the client has chosen.
const MAX_NAME_LEN: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    Auth,
    Command,
    Key,
    Channel,
    Database,
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Self::Auth => "auth",
            Self::Command => "command",
            Self::Key => "key",
            Self::Channel => "channel",
            Self::Database => "database",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Setting {
    Request,
    Transaction,
    Script,
}

impl Setting {
    pub fn name(self) -> &'static str {
        match self {
            Self::Request => "toplevel",
            Self::Transaction => "multi",
            Self::Script => "lua",
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub struct Incident {
    pub reason: Reason,
    pub setting: Setting,
    /// The command, key, channel or database.
    pub object: Vec<u8>,
    pub user: Vec<u8>,
}

impl Incident {
    pub fn new(reason: Reason, setting: Setting, object: &[u8], user: &[u8]) -> Self {
        let shortened = |name: &[u8]| name[..name.len().min(MAX_NAME_LEN)].to_vec();
        Self { reason, setting, object: shortened(object), user: shortened(user) }
    }
}

#[derive(Debug)]
pub struct Entry {
    pub id: usize,
    pub incident: Incident,
    pub count: usize,
    /// Of the latest, as CLIENT LIST describes it.
    pub client: String,
    /// Milliseconds since 1970.
    pub created: i64,
    pub updated: i64,
    /// The same moment as `updated`, for the entry's age.
    pub updated_at: Monotonic,
}

#[derive(Debug, Default)]
pub struct Log {
    /// The latest come first.
    pub entries: VecDeque<Entry>,
    next_id: usize,
}

impl Log {
    /// `timestamp` is `now` by the wall clock.
    pub fn add(
        &mut self,
        incident: Incident,
        mut client: String,
        timestamp: i64,
        now: Monotonic,
        max_len: usize,
    ) {
        client.truncate(client.floor_char_boundary(2 * MAX_NAME_LEN));
        client.shrink_to_fit();
        let earlier = self.entries.iter().take(GROUPED_AMONG).position(|entry| {
            entry.incident == incident && now.since(entry.updated_at) <= GROUPED_WITHIN_MS
        });
        let entry = match earlier.and_then(|position| self.entries.remove(position)) {
            Some(entry) => Entry {
                count: entry.count + 1,
                client,
                updated: timestamp,
                updated_at: now,
                ..entry
            },
            None => {
                let id = self.next_id;
                self.next_id += 1;
                Entry {
                    id,
                    incident,
                    count: 1,
                    client,
                    created: timestamp,
                    updated: timestamp,
                    updated_at: now,
                }
            }
        };
        self.entries.push_front(entry);
        self.entries.truncate(max_len);
    }
}
