//! Storing the result of algebra.

use std::io;

use super::access::Access;
use super::journal::Event;
use super::keys::Deletion;
use super::value::Value;
use crate::deadlines::{Operation, Reading};
use crate::set::Set;

/// Up to this many lookups for each member of a result take no longer than writing it out.
const LOOKUPS_PER_MEMBER: usize = 8;

/// How a result is replayed. The command alone would count the members that are due.
enum Replay {
    /// The command, and then what it gets wrong.
    Corrected {
        missing: Vec<Vec<u8>>,
        surplus: Vec<Vec<u8>>,
    },
    Payload(Vec<u8>),
}

impl Access<'_> {
    /// Replaces whatever `key` holds with `result`, which is what the operation gives for `sources`
    /// at this moment. Returns its size.
    pub fn store(
        &mut self,
        db: usize,
        key: &[u8],
        operation: Operation,
        sources: &[&[u8]],
        result: Set,
    ) -> io::Result<usize> {
        let len = result.len();
        if len == 0 {
            self.delete(db, &[key], Deletion::Del);
            return Ok(0);
        }
        let result = Value::from(result);
        let replay = self.plan_replay(db, operation, sources, &result)?;
        let (name, event): (&[u8], _) = match operation {
            Operation::Intersection => (b"SINTERSTORE", Event::Sinterstore),
            Operation::Union => (b"SUNIONSTORE", Event::Sunionstore),
            Operation::Difference => (b"SDIFFSTORE", Event::Sdiffstore),
        };
        if !self.put(db, key, result, 0) {
            self.recorder.changed(db, key, Event::New, 0);
        }
        self.recorder.changed(db, key, event, 1);
        match replay {
            Replay::Payload(payload) => self.replay_restore(db, key, None, &payload),
            Replay::Corrected { missing, surplus } => {
                self.recorder.replay_joined(db, &[name, key], sources);
                self.recorder.replay_members(db, &[b"SADD", key], &missing);
                self.recorder.replay_members(db, &[b"SREM", key], &surplus);
            }
        }
        Ok(len)
    }

    /// Takes whichever way is shorter. The sources stay as they are, since they may be lent.
    fn plan_replay(
        &self,
        db: usize,
        operation: Operation,
        sources: &[&[u8]],
        result: &Value,
    ) -> io::Result<Replay> {
        let mut missing = Vec::new();
        let mut surplus = Vec::new();
        if !self.recorder.audience.commands || !self.databases[db].has_member_deadlines() {
            return Ok(Replay::Corrected { missing, surplus });
        }
        let stored = |key: &&[u8]| self.databases[db].reading_of(key, self.expiry_time());
        let sets: Vec<_> =
            sources.iter().map(|key| stored(key).unwrap_or(Reading::MISSING)).collect();
        let due: usize = sets.iter().map(|set| set.count_due()).sum();
        let len = result.set.len();
        if due > len || due.saturating_mul(sets.len()) > len * LOOKUPS_PER_MEMBER {
            return super::dump::payload_of(result.reading()).map(Replay::Payload);
        }
        for member in sets.iter().flat_map(|set| set.due_members()) {
            let is_replayed =
                operation.includes(sets.iter().map(|set| set.stored().contains(member)));
            let belongs = result.set.view().contains(member);
            if belongs && !is_replayed {
                missing.push(member.to_vec());
            } else if is_replayed && !belongs {
                surplus.push(member.to_vec());
            }
        }
        Ok(Replay::Corrected { missing, surplus })
    }
}
