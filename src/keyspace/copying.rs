//! COPY, in two steps: making the copy, which a job on a worker thread can do, and then storing it
//! under the destination key.

use std::io;

use super::access::{Access, KeyInfo};
use super::dump::payload_of;
use super::journal::Event;
use super::keys::IfKeyExists;
use super::recorder::{ONE_CHANGE, UNCOUNTED};
use super::value::Value;
use crate::engine::expiry::LiveView;
use crate::engine::set::Policy;

/// A copy of a set and its members' TTLs that no key holds yet.
pub struct SetCopy {
    value: Value,
    /// The DUMP payload of a copy that leaves out expired members. Replaying COPY would keep those
    /// members, so such a copy is replayed as a RESTORE of this payload.
    payload: Option<Vec<u8>>,
}

impl SetCopy {
    /// Copies a set. `may_be_replayed` says that an AOF or a replica may need the change; if not,
    /// no payload is made.
    pub fn of(live_view: LiveView<'_>, policy: &Policy, may_be_replayed: bool) -> io::Result<Self> {
        // If at most half of the members have expired, they are copied too, and expiry deletes them
        // from the copy later.
        if !live_view.is_mostly_expired() {
            return Ok(Self { value: Value::of_stored(live_view), payload: None });
        }
        let value = Value::of_live(live_view, policy);
        let payload = may_be_replayed.then(|| payload_of(value.live_view())).transpose()?;
        Ok(Self { value, payload })
    }
}

impl Access<'_> {
    /// Copies the key `from` to `to`, with its own TTL and those of its members. Returns whether
    /// the copy took place. `job_copy` is a copy of the source's present set, if a job has made
    /// one.
    pub fn copy(
        &mut self,
        (db, from): (usize, &[u8]),
        (to_db, to): (usize, &[u8]),
        if_exists: IfKeyExists,
        job_copy: Option<SetCopy>,
    ) -> io::Result<bool> {
        let may_put = self.may_put(to_db, to, if_exists);
        let policy = self.policy;
        let is_replayed = self.recorder.wanted.replay_commands;
        // The source counts as read even if the destination exists and may not be replaced.
        let source = self.inspect_and_touch(db, from);
        let Some(KeyInfo { live_view, expiry_time, .. }) = source.filter(|_| may_put) else {
            if let Some(unused) = job_copy {
                unused.value.drop_in_background_if_large();
            }
            return Ok(false);
        };
        let SetCopy { value, payload } = match job_copy {
            Some(job_copy) => job_copy,
            None => SetCopy::of(live_view, &policy, is_replayed)?,
        };
        self.put(to_db, to, Value { expiry_time, ..value }, None);
        self.recorder.record_event(to_db, to, Event::New, UNCOUNTED);
        self.recorder.record_event(to_db, to, Event::CopyTo, ONE_CHANGE);
        if let Some(payload) = payload {
            self.record_restore(to_db, to, expiry_time, &payload);
            return Ok(true);
        }
        let mut digits = itoa::Buffer::new();
        let mut options: Vec<&[u8]> = Vec::new();
        if to_db != db {
            options.extend([b"DB", digits.format(to_db).as_bytes()]);
        }
        if if_exists == IfKeyExists::Replace {
            options.push(b"REPLACE");
        }
        self.recorder.record_joined_command(db, &[b"COPY", from, to], &options);
        Ok(true)
    }
}
