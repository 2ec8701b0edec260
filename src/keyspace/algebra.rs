//! Stores the result of `SINTERSTORE`, `SUNIONSTORE`, `SDIFFSTORE` or `SQUERYSTORE` in a key, and
//! records in the change journal how the AOF and replicas are to get the same result.
//!
//! They get it in whichever way is shorter: as Redis commands that compute it again, or as a
//! `RESTORE` of the result. Nothing counts as expired during replay, so a replayed command also
//! sees the expired members that its sources still store. An `SADD` and an `SREM` follow it to
//! correct the result for those.

use std::io;

use super::access::Access;
use super::journal::Event;
use super::keys::Deletion;
use super::recorder::{ONE_CHANGE, UNCOUNTED};
use super::steps::{Register, StoreCommand, StoreSteps};
use super::value::Value;
use crate::engine::expiry::LiveView;
use crate::engine::expression::Expression;
use crate::engine::planner::BoundQuery;
use crate::engine::set::Set;

/// This many lookups take no longer than serialising one member of a result.
const LOOKUPS_PER_MEMBER: usize = 8;
/// A query is replayed as several `STORE` commands only if its result has more bytes of text than
/// this, plus `BYTES_PER_STEP` for each command. Redis builds every intermediate set for those
/// commands, which can be far more work than reading a small result.
const SMALL_RESULT: usize = 256 * 1024;
const BYTES_PER_STEP: usize = 4 * 1024;
/// The names of the temporary keys that hold intermediate sets begin with this.
const SCRATCH_PREFIX: &str = "setd:scratch:";

/// How a stored result was computed.
pub struct StoreRecipe<'a> {
    pub expression: &'a Expression,
    /// The keys that the expression's operands stand for.
    pub sources: &'a [&'a [u8]],
    /// The whole request if it is an `SQUERYSTORE`, and `None` for Redis's own commands.
    pub request: Option<&'a [&'a [u8]]>,
}

impl StoreRecipe<'_> {
    /// The Redis command that computes the same result, and its operands, if there is one.
    fn as_command(&self) -> Option<(StoreCommand, impl Iterator<Item = usize>)> {
        let (operator, operands) = self.expression.as_operation()?;
        Some((StoreCommand::of(operator)?, operands))
    }
}

/// How the AOF and replicas get a stored result.
enum StoreReplay {
    /// There is neither an AOF nor a replication stream.
    Unwanted,
    /// They compute the result again.
    Recomputed(Computation, Corrections),
    /// They get the result as a `DUMP` payload.
    Payload(Vec<u8>),
}

enum Computation {
    /// One command, with the positions of its operands among the sources.
    Command(StoreCommand, Vec<usize>),
    /// Several commands, with the names of their temporary keys.
    StoreSteps(StoreSteps, Vec<Vec<u8>>),
}

/// The members that a replayed computation gets wrong, because it also sees expired members.
#[derive(Default)]
struct Corrections {
    /// Members of the true result that the replay would lack.
    missing: Vec<Vec<u8>>,
    /// Members that the replay would have, and the true result has not.
    surplus: Vec<Vec<u8>>,
}

impl Access<'_> {
    /// Replaces whatever `key` holds with `result`, which must be what the recipe gives at this
    /// moment. Returns the result's size. An empty result deletes the key.
    pub fn store(
        &mut self,
        db: usize,
        key: &[u8],
        recipe: &StoreRecipe<'_>,
        result: Set,
    ) -> io::Result<usize> {
        let len = result.len();
        if len == 0 {
            self.delete(db, &[key], Deletion::Del);
            return Ok(0);
        }
        let result = Value::from(result);
        let replay = self.plan_replay(db, key, recipe, &result)?;
        let event = match recipe.as_command() {
            Some((command, _)) if recipe.request.is_none() => command.event,
            _ => Event::Squerystore,
        };
        if !self.put(db, key, result, None) {
            self.recorder.record_event(db, key, Event::New, UNCOUNTED);
        }
        self.recorder.record_event(db, key, event, ONE_CHANGE);
        match replay {
            StoreReplay::Unwanted => {}
            StoreReplay::Payload(payload) => self.record_restore(db, key, None, &payload),
            StoreReplay::Recomputed(computation, Corrections { missing, surplus }) => {
                self.record_computation(db, key, recipe, computation);
                self.recorder.record_member_commands(db, &[b"SADD", key], &missing);
                self.recorder.record_member_commands(db, &[b"SREM", key], &surplus);
            }
        }
        Ok(len)
    }

    /// Chooses the shorter way to replay the result. Deleting the expired members from the sources
    /// would make corrections needless. But a job on a worker thread may be reading a source, and a
    /// deletion would then have to copy the whole set.
    fn plan_replay(
        &self,
        db: usize,
        key: &[u8],
        recipe: &StoreRecipe<'_>,
        result: &Value,
    ) -> io::Result<StoreReplay> {
        if !self.recorder.wanted.replay_commands {
            return Ok(StoreReplay::Unwanted);
        }
        let computation = match recipe.as_command() {
            Some((command, operands)) => Some(Computation::Command(command, operands.collect())),
            None => self.plan_steps(db, key, recipe, result.set.view().text_len()),
        };
        if let Some(computation) = computation
            && let Some(corrections) = self.corrections(db, recipe, &result.set)
        {
            return Ok(StoreReplay::Recomputed(computation, corrections));
        }
        super::dump::payload_of(result.live_view()).map(StoreReplay::Payload)
    }

    /// Plans an expression as several `STORE` commands. Returns `None` if a result with `text_len`
    /// bytes of text is better replayed as a payload.
    fn plan_steps(
        &self,
        db: usize,
        key: &[u8],
        recipe: &StoreRecipe<'_>,
        text_len: usize,
    ) -> Option<Computation> {
        if text_len <= SMALL_RESULT + BYTES_PER_STEP * StoreSteps::max_len_for(recipe.expression) {
            return None;
        }
        let steps = StoreSteps::of(recipe.expression);
        let len_of = |register: &Register| match *register {
            Register::Source(source) => recipe.sources[source].len(),
            Register::Scratch(_) => SCRATCH_PREFIX.len(),
        };
        let name_bytes: usize = steps.all.iter().flat_map(|step| &step.operands).map(len_of).sum();
        let request_bytes: usize = recipe.request?.iter().map(|word| word.len()).sum();
        if name_bytes + request_bytes > text_len {
            return None;
        }
        let named: ahash::HashSet<_> = recipe.sources.iter().copied().chain([key]).collect();
        let is_free = |name: &Vec<u8>| {
            self.databases[db].keys.get(name).is_none() && !named.contains(&name[..])
        };
        let names = (1..).map(|number: u64| format!("{SCRATCH_PREFIX}{number}").into_bytes());
        let scratch = names.filter(is_free).take(steps.scratch_keys).collect();
        Some(Computation::StoreSteps(steps, scratch))
    }

    /// Finds the members that a replayed computation would get wrong. Returns `None` if that would
    /// take longer than serialising the result.
    fn corrections(
        &self,
        db: usize,
        recipe: &StoreRecipe<'_>,
        result: &Set,
    ) -> Option<Corrections> {
        let mut corrections = Corrections::default();
        if !self.databases[db].has_member_expiries() {
            return Some(corrections);
        }
        let stored = |key: &&[u8]| self.databases[db].live_view_of(key, self.expiry_cutoff());
        let sets: Vec<_> =
            recipe.sources.iter().map(|key| stored(key).unwrap_or(LiveView::MISSING)).collect();
        let expired: usize = sets.iter().map(|set| set.count_expired()).sum();
        let lookups = expired.saturating_mul(recipe.expression.size());
        if expired > result.len() || lookups > result.len() * LOOKUPS_PER_MEMBER {
            return None;
        }
        let policy = &self.policy();
        let query = BoundQuery { expression: recipe.expression, sets: &sets, policy };
        for (member, belongs) in query.errors_on_stored_sets(result) {
            let list = if belongs { &mut corrections.missing } else { &mut corrections.surplus };
            list.push(member.to_vec());
        }
        Some(corrections)
    }

    /// Records the commands that compute the result again and store it in `key`.
    fn record_computation(
        &mut self,
        db: usize,
        key: &[u8],
        recipe: &StoreRecipe<'_>,
        computation: Computation,
    ) {
        let (steps, scratch) = match computation {
            Computation::Command(command, operands) => {
                let keys: Vec<_> = operands.iter().map(|&source| recipe.sources[source]).collect();
                return self.recorder.record_joined_command(db, &[command.name, key], &keys);
            }
            Computation::StoreSteps(steps, scratch) => (steps.all, scratch),
        };
        let name_of = |register: Register| match register {
            Register::Source(source) => recipe.sources[source],
            Register::Scratch(number) => &scratch[number][..],
        };
        // setd runs the original request in place of the steps and the final DEL. Redis runs those.
        self.recorder.record_shortcut(db, recipe.request.unwrap_or_default(), steps.len() + 1);
        for (done, step) in (1..).zip(&steps) {
            let target = if done == steps.len() { key } else { name_of(step.target) };
            let operands: Vec<_> = step.operands.iter().copied().map(name_of).collect();
            self.recorder.record_joined_command(db, &[step.command.name, target], &operands);
        }
        self.recorder.record_joined_command(db, &[b"DEL"], &scratch);
    }
}
