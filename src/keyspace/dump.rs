//! Keys as DUMP payloads, which also replay results that their commands would not give again.

use std::io;

use super::access::Access;
use super::journal::Event;
use super::keys::Deletion;
use super::value::Value;
use crate::deadlines::Reading;
use crate::rdb::Writer;
use crate::set::View;

impl Access<'_> {
    /// The payload of a key's live members.
    pub fn dump(&mut self, db: usize, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        let policy = self.policy;
        let Some(facts) = self.inspect(db, key) else { return Ok(None) };
        if facts.reading.has_due() {
            payload_of(Value::of_live(facts.reading, &policy).reading()).map(Some)
        } else {
            payload_of(facts.reading).map(Some)
        }
    }

    /// Replaces whatever the key holds with `value`, which was read from `payload`. A deadline that
    /// has passed leaves no key.
    pub fn restore(
        &mut self,
        db: usize,
        key: &[u8],
        value: Value,
        payload: &[u8],
        idle_seconds: i64,
    ) {
        let deadline = value.deadline;
        if deadline.is_some_and(|at| self.is_past(at)) {
            self.delete(db, &[key], Deletion::Del);
            return;
        }
        self.put(db, key, value, idle_seconds);
        self.recorder.changed(db, key, Event::New, 0);
        self.recorder.changed(db, key, Event::Restore, 1);
        self.replay_restore(db, key, deadline, payload);
    }

    /// `None` if nobody replays changes.
    pub(super) fn payload_for_replay(&self, value: &Value) -> io::Result<Option<Vec<u8>>> {
        self.recorder.audience.commands.then(|| payload_of(value.reading())).transpose()
    }

    pub(super) fn replay_restore(
        &mut self,
        db: usize,
        key: &[u8],
        deadline: Option<i64>,
        payload: &[u8],
    ) {
        let mut digits = itoa::Buffer::new();
        let deadline = digits.format(deadline.unwrap_or(0)).as_bytes();
        self.recorder.replay(db, &[b"RESTORE", key, deadline, payload, b"REPLACE", b"ABSTTL"]);
    }
}

/// With all members, due or not.
fn payload_of(reading: Reading<'_>) -> io::Result<Vec<u8>> {
    let mut writer = Writer::new(Vec::new());
    match reading.stored() {
        View::Intset(intset) => writer.dump_intset(intset.width.bytes(), intset.bytes)?,
        set => {
            writer.dump_begin_set(set.len() as u64)?;
            writer.members(set)?;
        }
    }
    writer.dump_member_deadlines(reading.all_deadlines())?;
    writer.finish_dump()?;
    Ok(writer.into_inner())
}
