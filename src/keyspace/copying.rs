//! COPY, in two steps: making the copy, which a job can do, and giving it to a key.

use std::io;

use super::access::{Access, Facts};
use super::dump::payload_of;
use super::journal::Event;
use super::keys::Occupied;
use super::value::Value;
use crate::engine::expiry::LiveView;
use crate::engine::set::Policy;

/// A set with its members' deadlines.
pub struct Duplicate {
    value: Value,
    /// If it leaves out the members that are due, which a replay of the command would not.
    payload: Option<Vec<u8>>,
}

impl Duplicate {
    /// Unless it `may_be_replayed`, it needs no payload.
    pub fn of(live_view: LiveView<'_>, policy: &Policy, may_be_replayed: bool) -> io::Result<Self> {
        // A few members that are due go along, and are removed from the copy in their turn.
        if !live_view.is_mostly_expired() {
            return Ok(Self { value: Value::of_stored(live_view), payload: None });
        }
        let value = Value::of_live(live_view, policy);
        let payload = may_be_replayed.then(|| payload_of(value.live_view())).transpose()?;
        Ok(Self { value, payload })
    }
}

impl Access<'_> {
    /// Copies a set with all its deadlines to another key. Tells whether it did. `made` is a
    /// duplicate of what the key `from` holds.
    pub fn copy(
        &mut self,
        (db, from): (usize, &[u8]),
        (to_db, to): (usize, &[u8]),
        occupied: Occupied,
        made: Option<Duplicate>,
    ) -> io::Result<bool> {
        let may_put = self.may_put(to_db, to, occupied);
        let policy = self.policy;
        let is_replayed = self.recorder.audience.commands;
        // The source counts as read even if the destination is taken.
        let source = self.consult(db, from);
        let Some(Facts { live_view, expiry_time, .. }) = source.filter(|_| may_put) else {
            if let Some(unused) = made {
                unused.value.discard();
            }
            return Ok(false);
        };
        let Duplicate { value, payload } = match made {
            Some(made) => made,
            None => Duplicate::of(live_view, &policy, is_replayed)?,
        };
        self.put(to_db, to, Value { expiry_time, ..value }, None);
        self.recorder.changed(to_db, to, Event::New, 0);
        self.recorder.changed(to_db, to, Event::CopyTo, 1);
        if let Some(payload) = payload {
            self.replay_restore(to_db, to, expiry_time, &payload);
            return Ok(true);
        }
        let mut digits = itoa::Buffer::new();
        let mut options: Vec<&[u8]> = Vec::new();
        if to_db != db {
            options.extend([b"DB", digits.format(to_db).as_bytes()]);
        }
        if occupied == Occupied::Replace {
            options.push(b"REPLACE");
        }
        self.recorder.replay_joined(db, &[b"COPY", from, to], &options);
        Ok(true)
    }
}
