//! Copies a lent set on a worker, so that a writer need not wait for the borrowers' sockets.

use super::capacity::Capacity;
use super::claim::{Change, Holds, KeyId};
use super::job::{Pending, Workers};
use crate::engine::runtime::disposal::dispose;
use crate::keyspace::{Access, Key, Value};

/// They do not queue behind other jobs, and are as many again as the workers at most.
#[derive(Default)]
pub struct Copies(Vec<(Key, Pending)>);

impl Copies {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Tells whether it did. The set may be being copied already, or too many others.
    pub fn start(
        &mut self,
        workers: &Workers,
        capacity: Capacity,
        keyspace: &mut Access<'_>,
        key: &Key,
    ) -> bool {
        if self.0.len() >= capacity.workers || self.0.iter().any(|(copied, _)| copied == key) {
            return false;
        }
        let operands = [keyspace.share_stored(key.db, &key.name)].into();
        let work = Pending::start(workers, capacity, keyspace.policy(), operands, |shared| {
            Value::of_stored(shared[0].live_view())
        });
        self.0.push((key.clone(), work));
        true
    }

    /// Gives the copies that are done to their keys.
    pub fn finish(&mut self, keyspace: &mut Access<'_>, holds: &Holds) {
        self.0.retain_mut(|(key, work)| {
            if !work.has_ended() {
                return true;
            }
            let Some(output) = work.take_output() else { return false };
            // To a store that has begun since, another set would be a changed source.
            if holds.forbid(KeyId::of(key.db, &key.name), Change::Key) {
                dispose(output);
                return false;
            }
            let shared = output.operands[0].clone();
            if let Some(copy) = output.into_value() {
                keyspace.take_back(key, &shared, copy);
            }
            false
        });
    }
}
