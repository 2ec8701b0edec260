//! Copy-on-write in the background: a worker copies a shared set for a writer that waits.
//!
//! A set is *shared* while a snapshot of it exists, and cannot be changed until it is copied. A
//! streamed reply keeps its snapshot for as long as its client takes to read. Once the key has a
//! private copy, the writer can go on without waiting for that client's socket, and without the
//! executor making a long copy.

use super::job::{WorkerHandle, Workers};
use super::limits::JobLimits;
use super::locks::{KeyId, KeyWriteKind, LockTable};
use crate::engine::runtime::disposal::dispose;
use crate::keyspace::{Access, DbKey, Value};

/// The copies in progress, each with its key. They take no worker slot, so they do not queue behind
/// jobs. At most as many run as there are workers.
#[derive(Default)]
pub struct BackgroundCopies(Vec<(DbKey, WorkerHandle)>);

impl BackgroundCopies {
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Starts copying the key's set. Returns false if it is being copied already, or if too many
    /// other copies are running.
    pub fn start(
        &mut self,
        workers: &Workers,
        limits: JobLimits,
        keyspace: &mut Access<'_>,
        key: &DbKey,
    ) -> bool {
        if self.0.len() >= limits.workers || self.0.iter().any(|(copied, _)| copied == key) {
            return false;
        }
        let operands = [keyspace.share_stored(key.db, &key.name)].into();
        let work = WorkerHandle::start(workers, limits, keyspace.policy(), operands, |shared| {
            Value::of_stored(shared[0].live_view())
        });
        self.0.push((key.clone(), work));
        true
    }

    /// Gives each finished copy to its key, in place of the shared set.
    pub fn finish(&mut self, keyspace: &mut Access<'_>, lock_table: &LockTable) {
        self.0.retain_mut(|(key, work)| {
            if !work.has_ended() {
                return true;
            }
            let Some(output) = work.take_output() else { return false };
            // Only a job that stores its result blocks a `Key` write. When such a job ends, it
            // checks that each source still holds the very set that it read. Swapping in the copy
            // would fail that check and make the job start again, so the copy is dropped.
            if lock_table.blocks_write(KeyId::of(key.db, &key.name), KeyWriteKind::Key) {
                dispose(output);
                return false;
            }
            let shared = output.operands[0].clone();
            if let Some(copy) = output.into_value() {
                keyspace.unshare_with(key, &shared, copy);
            }
            false
        });
    }
}
