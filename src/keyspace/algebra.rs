//! Algebra on the sets of keys: listed, counted and stored.

use std::io;

use super::access::Access;
use super::journal::Event;
use super::keys::Deletion;
use super::value::Value;
use crate::deadlines::algebra;
use crate::set::Set;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Intersection,
    Union,
    Difference,
}

impl Access<'_> {
    pub fn combine(&mut self, db: usize, operation: Operation, keys: &[&[u8]]) -> Set {
        let policy = self.policy;
        let sets = self.read_all(db, keys);
        match operation {
            Operation::Intersection => algebra::intersection(sets, &policy),
            Operation::Union => algebra::union(sets, &policy),
            Operation::Difference => algebra::difference(sets, &policy),
        }
    }

    /// The size of the result, or `limit` if that is less.
    pub fn count_combined(
        &mut self,
        db: usize,
        operation: Operation,
        keys: &[&[u8]],
        limit: usize,
    ) -> usize {
        let policy = self.policy;
        let sets = self.read_all(db, keys);
        match operation {
            Operation::Intersection => algebra::intersection_len(sets, limit, &policy),
            Operation::Union => algebra::union_len(sets, limit, &policy),
            Operation::Difference => algebra::difference_len(sets, limit, &policy),
        }
    }

    /// Replaces whatever `key` holds with the result, and returns its size.
    pub fn store(
        &mut self,
        db: usize,
        key: &[u8],
        operation: Operation,
        sources: &[&[u8]],
    ) -> io::Result<usize> {
        let result = Value::from(self.combine(db, operation, sources));
        let len = result.set.len();
        if len == 0 {
            self.delete(db, &[key], Deletion::Del);
            return Ok(0);
        }
        // A replay would count the members that are due. So either their removal goes first, or the
        // result is replayed in place of the command, whichever is shorter.
        let due = if self.recorder.audience.commands { self.count_due(db, sources) } else { 0 };
        if (1..=len).contains(&due) {
            for source in sources {
                self.reap_whole(db, source);
            }
        }
        let payload = if due > len { self.payload_for_replay(&result)? } else { None };
        let (name, event): (&[u8], _) = match operation {
            Operation::Intersection => (b"SINTERSTORE", Event::Sinterstore),
            Operation::Union => (b"SUNIONSTORE", Event::Sunionstore),
            Operation::Difference => (b"SDIFFSTORE", Event::Sdiffstore),
        };
        if !self.put(db, key, result, 0) {
            self.recorder.changed(db, key, Event::New, 0);
        }
        self.recorder.changed(db, key, event, 1);
        match payload {
            Some(payload) => self.replay_restore(db, key, None, &payload),
            None => self.recorder.replay_joined(db, &[name, key], sources),
        }
        Ok(len)
    }
}
