//! Finds the keys that a request may write while a job (work on a worker thread) or a streamed
//! reply still reads snapshots of their sets. Writing to such a *shared* set would make the
//! executor copy all of it first. So the request joins the wait queue of `keyspace::jobs`, and runs
//! when the readers are done.
//!
//! A conflict that this misses, such as a key that a script has not declared, only costs time: the
//! executor copies the set, and a storing job that has read it starts again.

use super::context::{Command, Commands, Context};
use super::needs::needs_of;
use super::spec::Writes;
use crate::clients::{ClientId, Wait};
use crate::commands::common::{Words, database, small_integer};
use crate::engine::expiry::LiveView;
use crate::engine::set::Member;
use crate::instance::Instance;
use crate::keyspace::DbKey;
use crate::keyspace::jobs::{KeyWriteKind, LockOwner};

/// Collects the conflicts of one request or transaction, from a client or from the replication
/// stream.
pub struct WriteConflicts<'a> {
    instance: &'a mut Instance,
    table: &'static Commands,
    id: ClientId,
    /// The database that the next command will run in.
    db: usize,
    /// The keys to wait for, each with the kind of change that is wanted.
    keys: Vec<(DbKey, KeyWriteKind)>,
}

impl<'a> WriteConflicts<'a> {
    /// Starts with no conflicts. Returns `None` if nothing can block the client: no set is shared
    /// and no job is active, or the client has a job, and so has been through the wait queue
    /// already.
    #[inline]
    pub fn of(context: &'a mut Context<'_>) -> Option<Self> {
        let Context { instance, table, id, db, .. } = context;
        if !instance.jobs().may_block_writes() || instance.jobs().has_job(LockOwner::Client(*id)) {
            return None;
        }
        Some(Self { instance, table, id: *id, db: *db, keys: Vec::new() })
    }

    /// Adds the conflicts of the next of several commands, and follows SELECT. A malformed command
    /// has none.
    pub fn add_words(&mut self, words: Words<'_>) {
        let Ok(command) = self.table.find(words) else { return };
        if command.check_arity(words).is_err() {
            return;
        }
        if command.name != "select" {
            return self.add(command, words);
        }
        let databases = self.instance.config().databases;
        self.db = small_integer(words[1]).and_then(|db| database(databases, db)).unwrap_or(self.db);
    }

    /// Adds the conflicts of one command, whose arity must have been checked.
    pub fn add(&mut self, command: &Command, words: Words<'_>) {
        if needs_of(self.instance, command, || words).possible_writers == 0 {
            return;
        }
        let all = command.keys_in(words).unwrap_or_default();
        let (keys, change) = match command.writes {
            Writes::Nothing => return,
            Writes::Members | Writes::MissingMembers | Writes::PresentMembers => {
                (&all[..], KeyWriteKind::Members)
            }
            Writes::Keys => (&all[..], KeyWriteKind::Key),
            Writes::KeyAt(at) => (&words[at..=at], KeyWriteKind::Key),
        };
        let (keyspace, _, jobs, config) = self.instance.access_with_jobs();
        let limits = jobs.limits(config);
        for &name in keys {
            if jobs.blocks_write(&keyspace, limits, (self.db, name), change)
                && may_change(keyspace.peek_set(self.db, name), command.writes, words)
            {
                self.keys.push((DbKey { db: self.db, name: name.to_vec() }, change));
            }
        }
    }

    /// Puts the client into the wait queue and returns its wait, or `None` without conflicts.
    pub fn into_wait(self) -> Option<Wait> {
        if self.keys.is_empty() {
            return None;
        }
        self.instance.jobs_mut().wait_to_write(LockOwner::Client(self.id), self.keys);
        Some(self.instance.wait_in_queue(self.id))
    }
}

/// Whether the command would change `set` as it is now. If an earlier command of the same
/// transaction could alter the answer, that command has made the key a conflict already.
fn may_change(set: LiveView<'_>, writes: Writes, words: Words<'_>) -> bool {
    let mut named = words.iter().skip(2).map(|name| Member::parse(name));
    match writes {
        Writes::MissingMembers => !named.all(|member| set.contains(member)),
        Writes::PresentMembers => {
            // Removing an expired member that is not yet deleted changes the stored set too.
            set.stored().is_empty() || named.any(|member| set.stored().contains(member))
        }
        _ => true,
    }
}

/// Puts the client into the wait queue and returns its wait, if its command has conflicts. For
/// EXEC, those of the whole transaction count. `None` lets the command run.
#[inline(never)]
pub fn check_write_conflicts(
    context: &mut Context<'_>,
    command: &Command,
    words: Words<'_>,
) -> Option<Wait> {
    let mut conflicts = WriteConflicts::of(context)?;
    if command.name != "exec" {
        conflicts.add(command, words);
    } else if let Some(transaction) = conflicts.instance.client_mut(conflicts.id).transaction.take()
    {
        for queued in &transaction.queued {
            conflicts.add_words(&queued.iter().map(|word| &word[..]).collect::<Vec<_>>());
        }
        conflicts.instance.client_mut(conflicts.id).transaction = Some(transaction);
    }
    conflicts.into_wait()
}
