//! Finds out which of the keys that some commands may write are lent, so that they wait for them.
//!
//! What this misses, such as a key that a script has not declared, still comes out right: the
//! executor copies the set, and a store that has read it starts again.

use super::context::{Command, Commands, Context};
use super::needs::needs_of;
use super::spec::Writes;
use crate::clients::{ClientId, Wait};
use crate::commands::common::{Words, database, small_integer};
use crate::engine::expiry::LiveView;
use crate::engine::set::Member;
use crate::instance::Instance;
use crate::keyspace::Key;
use crate::keyspace::jobs::{Change, Owner};

pub struct Holdups<'a> {
    instance: &'a mut Instance,
    table: &'static Commands,
    id: ClientId,
    db: usize,
    keys: Vec<(Key, Change)>,
}

impl<'a> Holdups<'a> {
    /// `None` if nothing can hold the client up. One whose job has begun has had its turn.
    #[inline]
    pub fn of(context: &'a mut Context<'_>) -> Option<Self> {
        let Context { instance, table, id, db, .. } = context;
        if !instance.jobs.may_hold_up() || instance.jobs.has_job(Owner::Client(*id)) {
            return None;
        }
        Some(Self { instance, table, id: *id, db: *db, keys: Vec::new() })
    }

    /// For the next of several commands.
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

    pub fn add(&mut self, command: &Command, words: Words<'_>) {
        if needs_of(self.instance, command, || words).possible_writers == 0 {
            return;
        }
        let all = command.keys_in(words).unwrap_or_default();
        let (keys, change) = match command.writes {
            Writes::Nothing => return,
            Writes::Members | Writes::MissingMembers | Writes::PresentMembers => {
                (&all[..], Change::Members)
            }
            Writes::Keys => (&all[..], Change::Key),
            Writes::KeyAt(at) => (&words[at..=at], Change::Key),
        };
        let (keyspace, _, jobs, config) = self.instance.access_with_jobs();
        let capacity = jobs.capacity(config);
        for &name in keys {
            if jobs.holds_up(&keyspace, capacity, (self.db, name), change)
                && may_change(keyspace.peek_set(self.db, name), command.writes, words)
            {
                self.keys.push((Key { db: self.db, name: name.to_vec() }, change));
            }
        }
    }

    /// Gives the client a place in the line, if it has to wait.
    pub fn into_wait(self) -> Option<Wait> {
        if self.keys.is_empty() {
            return None;
        }
        self.instance.jobs.wait_to_write(Owner::Client(self.id), self.keys);
        Some(self.instance.wait_in_line(self.id))
    }
}

/// In a transaction, an earlier command that would make this untrue has the key waited for.
fn may_change(set: LiveView<'_>, writes: Writes, words: Words<'_>) -> bool {
    let mut named = words.iter().skip(2).map(|name| Member::parse(name));
    match writes {
        Writes::MissingMembers => !named.all(|member| set.contains(member)),
        Writes::PresentMembers => {
            set.stored().is_empty() || named.any(|member| set.stored().contains(member))
        }
        _ => true,
    }
}

/// What a client's command, or the transaction that it ends, has to wait for.
#[inline(never)]
pub fn wait_for_sets(
    context: &mut Context<'_>,
    command: &Command,
    words: Words<'_>,
) -> Option<Wait> {
    let mut holdups = Holdups::of(context)?;
    if command.name != "exec" {
        holdups.add(command, words);
    } else if let Some(transaction) = holdups.instance.clients[holdups.id].transaction.take() {
        for queued in &transaction.queued {
            holdups.add_words(&queued.iter().map(|word| &word[..]).collect::<Vec<_>>());
        }
        holdups.instance.clients[holdups.id].transaction = Some(transaction);
    }
    holdups.into_wait()
}
