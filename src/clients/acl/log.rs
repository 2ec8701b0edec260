//! The ACL log: a bounded list of the latest *denials* (refused requests and failed logins), which
//! ACL LOG shows.

use crate::system::clock::Monotonic;
use std::collections::VecDeque;

/// A denial is merged into an equal entry if that is among this many of the newest, and was updated
/// within [`MERGED_WITHIN_MS`].
const MERGED_AMONG: usize = 10;
const MERGED_WITHIN_MS: u64 = 60_000;
/// The maximum stored length of a name that the client chose, such as a key or a user name.
const MAX_NAME_LEN: usize = 1024;

/// What was denied: a login, or the use of a command, key, channel or database.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DenialReason {
    Auth,
    Command,
    Key,
    Channel,
    Database,
}

impl DenialReason {
    /// Returns the value of the `reason` field in ACL LOG.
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

/// Where the denied command was issued.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DenialContext {
    Request,
    Transaction,
    Script,
}

impl DenialContext {
    /// Returns the value of the `context` field in ACL LOG.
    pub fn name(self) -> &'static str {
        match self {
            Self::Request => "toplevel",
            Self::Transaction => "multi",
            Self::Script => "lua",
        }
    }
}

/// What was denied to whom, and where. Denials with equal details are merged into one entry of the
/// ACL log.
#[derive(Debug, PartialEq, Eq)]
pub struct DenialDetails {
    pub reason: DenialReason,
    pub context: DenialContext,
    /// The name of the command, key, channel or database that was denied.
    pub object: Vec<u8>,
    pub user: Vec<u8>,
}

impl DenialDetails {
    pub fn new(reason: DenialReason, context: DenialContext, object: &[u8], user: &[u8]) -> Self {
        let shortened = |name: &[u8]| name[..name.len().min(MAX_NAME_LEN)].to_vec();
        Self { reason, context, object: shortened(object), user: shortened(user) }
    }
}

/// One entry of the ACL log.
#[derive(Debug)]
pub struct AclLogEntry {
    pub id: usize,
    pub denial: DenialDetails,
    /// The number of equal denials that were merged into this entry.
    pub count: usize,
    /// The client of the latest denial, as CLIENT LIST describes it.
    pub client: String,
    /// The time of the first denial, in Unix milliseconds.
    pub created_unix_ms: i64,
    /// The time of the latest denial, in Unix milliseconds.
    pub updated_unix_ms: i64,
    /// The same moment as `updated_unix_ms` on the monotonic clock, for the entry's age.
    pub updated_monotonic: Monotonic,
}

/// The latest denials.
#[derive(Debug, Default)]
pub struct AclLog {
    /// The entries, most recently updated first.
    pub entries: VecDeque<AclLogEntry>,
    next_id: usize,
}

impl AclLog {
    /// Records a denial, and keeps at most `max_len` entries. `now_unix_ms` is the same moment as
    /// `now`, in Unix milliseconds.
    pub fn add(
        &mut self,
        denial: DenialDetails,
        mut client: String,
        now_unix_ms: i64,
        now: Monotonic,
        max_len: usize,
    ) {
        // The description contains names that the client chose, so it is bounded too.
        client.truncate(client.floor_char_boundary(2 * MAX_NAME_LEN));
        client.shrink_to_fit();
        let earlier = self.entries.iter().take(MERGED_AMONG).position(|entry| {
            entry.denial == denial && now.since(entry.updated_monotonic) <= MERGED_WITHIN_MS
        });
        let entry = match earlier.and_then(|position| self.entries.remove(position)) {
            Some(entry) => AclLogEntry {
                count: entry.count + 1,
                client,
                updated_unix_ms: now_unix_ms,
                updated_monotonic: now,
                ..entry
            },
            None => {
                let id = self.next_id;
                self.next_id += 1;
                AclLogEntry {
                    id,
                    denial,
                    count: 1,
                    client,
                    created_unix_ms: now_unix_ms,
                    updated_unix_ms: now_unix_ms,
                    updated_monotonic: now,
                }
            }
        };
        self.entries.push_front(entry);
        self.entries.truncate(max_len);
    }
}
