//! The keyspace's side of DUMP and RESTORE: serialising a set, and storing a restored one.
//!
//! RESTORE is also how the AOF and the replicas get a result that running its command again would
//! not reproduce, such as a copy that leaves out expired members.

use std::io;

use super::access::Access;
use super::journal::Event;
use super::keys::Deletion;
use super::recorder::{ONE_CHANGE, UNCOUNTED};
use super::usage::DecodedUsage;
use super::value::Value;
use crate::engine::expiry::LiveView;
use crate::engine::set::{Policy, View};
use crate::formats::rdb::RdbWriter;

impl Access<'_> {
    /// Replaces whatever the key holds with `value`, which was decoded from `payload`. If the
    /// value's expiry time has passed, the key is deleted instead. `prior_usage` is RESTORE's
    /// IDLETIME or FREQ.
    pub fn restore(
        &mut self,
        db: usize,
        key: &[u8],
        value: Value,
        payload: &[u8],
        prior_usage: Option<DecodedUsage>,
    ) {
        let expiry_time = value.expiry_time;
        if expiry_time.is_some_and(|at| self.is_past(at)) {
            self.delete(db, &[key], Deletion::Del);
            value.drop_in_background_if_large();
            return;
        }
        self.put(db, key, value, Some(self.usage.stamp_of(prior_usage)));
        self.recorder.record_event(db, key, Event::New, UNCOUNTED);
        self.recorder.record_event(db, key, Event::Restore, ONE_CHANGE);
        self.record_restore(db, key, expiry_time, payload);
    }

    /// Records a RESTORE of `payload` in the journal, for the AOF and the replicas.
    pub(super) fn record_restore(
        &mut self,
        db: usize,
        key: &[u8],
        expiry_time: Option<i64>,
        payload: &[u8],
    ) {
        let mut digits = itoa::Buffer::new();
        // To RESTORE, 0 means no TTL.
        let expiry_time = digits.format(expiry_time.unwrap_or(0)).as_bytes();
        self.recorder
            .record_command(db, &[b"RESTORE", key, expiry_time, payload, b"REPLACE", b"ABSTTL"]);
    }
}

/// Serialises a set as a DUMP payload, without its expired members.
pub fn live_payload(live_view: LiveView<'_>, policy: &Policy) -> io::Result<Vec<u8>> {
    if live_view.has_expired_members() {
        payload_of(Value::of_live(live_view, policy).live_view())
    } else {
        payload_of(live_view)
    }
}

/// Serialises a set as a DUMP payload, including its expired members.
pub(super) fn payload_of(live_view: LiveView<'_>) -> io::Result<Vec<u8>> {
    let mut writer = RdbWriter::new(Vec::new());
    match live_view.stored() {
        View::Intset(intset) => writer.dump_intset(intset.width.bytes(), intset.bytes)?,
        set => {
            writer.dump_begin_set(set.len() as u64)?;
            writer.members(set)?;
        }
    }
    writer.dump_member_expiries(live_view.all_expiries())?;
    writer.finish_dump()?;
    Ok(writer.into_inner())
}
