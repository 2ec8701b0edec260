//! Storing the result of algebra.

use std::io;

use super::access::Access;
use super::journal::Event;
use super::keys::Deletion;
use super::steps::{Register, Steps};
use super::value::Value;
use crate::engine::expiry::{Formula, LiveView, Operation};
use crate::engine::expression::Expression;
use crate::engine::set::Set;

/// Up to this many lookups for each member of a result take no longer than writing it out.
const LOOKUPS_PER_MEMBER: usize = 8;
/// A query is replayed in steps if its result has more text than this, and so much more for each step.
/// Redis then builds every set in between, which can be far more work than reading a small result.
const SMALL_RESULT: usize = 256 * 1024;
const BYTES_PER_STEP: usize = 4 * 1024;
const SCRATCH_PREFIX: &str = "setd:scratch:";

/// How a result came about.
pub struct Recipe<'a> {
    pub formula: Formula,
    pub sources: &'a [&'a [u8]],
    /// The words of the `SQUERYSTORE`, if it is one.
    pub query: Option<&'a [&'a [u8]]>,
}

/// How a result is replayed.
enum Replay {
    Unwanted,
    Recomputed(Computation, Corrections),
    Payload(Vec<u8>),
}

enum Computation {
    Operation(Operation),
    /// With the names of their scratch keys.
    Steps(Steps, Vec<Vec<u8>>),
}

/// What a computation gets wrong, since it counts the members that are due.
#[derive(Default)]
struct Corrections {
    missing: Vec<Vec<u8>>,
    surplus: Vec<Vec<u8>>,
}

impl Access<'_> {
    /// Replaces whatever `key` holds with `result`, which is what the recipe gives at this moment.
    /// Returns its size.
    pub fn store(
        &mut self,
        db: usize,
        key: &[u8],
        recipe: &Recipe<'_>,
        result: Set,
    ) -> io::Result<usize> {
        let len = result.len();
        if len == 0 {
            self.delete(db, &[key], Deletion::Del);
            return Ok(0);
        }
        let result = Value::from(result);
        let replay = self.plan_replay(db, key, recipe, &result)?;
        let event = match (&recipe.formula, recipe.query) {
            (Formula::Operation(operation), None) => command_of(*operation).1,
            _ => Event::Squerystore,
        };
        if !self.put(db, key, result, None) {
            self.recorder.changed(db, key, Event::New, 0);
        }
        self.recorder.changed(db, key, event, 1);
        match replay {
            Replay::Unwanted => {}
            Replay::Payload(payload) => self.replay_restore(db, key, None, &payload),
            Replay::Recomputed(computation, Corrections { missing, surplus }) => {
                self.replay_computation(db, key, recipe, computation);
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
        key: &[u8],
        recipe: &Recipe<'_>,
        result: &Value,
    ) -> io::Result<Replay> {
        if !self.recorder.audience.commands {
            return Ok(Replay::Unwanted);
        }
        let computation = match &recipe.formula {
            Formula::Operation(operation) => Some(Computation::Operation(*operation)),
            Formula::Expression(expression) => {
                self.plan_steps(db, key, expression, recipe, result.set.view().text_len())
            }
        };
        if let Some(computation) = computation
            && let Some(corrections) = self.corrections(db, recipe, &result.set)
        {
            return Ok(Replay::Recomputed(computation, corrections));
        }
        super::dump::payload_of(result.live_view()).map(Replay::Payload)
    }

    /// `None` if a result of this length as text is better replayed as it is.
    fn plan_steps(
        &self,
        db: usize,
        key: &[u8],
        expression: &Expression,
        recipe: &Recipe<'_>,
        text_len: usize,
    ) -> Option<Computation> {
        if text_len <= SMALL_RESULT + BYTES_PER_STEP * Steps::most_for(expression) {
            return None;
        }
        let steps = Steps::of(expression);
        let len_of = |register: &Register| match *register {
            Register::Source(source) => recipe.sources[source].len(),
            Register::Scratch(_) => SCRATCH_PREFIX.len(),
        };
        let names: usize = steps.all.iter().flat_map(|step| &step.operands).map(len_of).sum();
        let request: usize = recipe.query?.iter().map(|word| word.len()).sum();
        if names + request > text_len {
            return None;
        }
        let named: ahash::HashSet<_> = recipe.sources.iter().copied().chain([key]).collect();
        let is_free = |name: &Vec<u8>| {
            self.databases[db].keys.get(name).is_none() && !named.contains(&name[..])
        };
        let names = (1..).map(|number: u64| format!("{SCRATCH_PREFIX}{number}").into_bytes());
        let scratch = names.filter(is_free).take(steps.scratch_keys).collect();
        Some(Computation::Steps(steps, scratch))
    }

    /// `None` if finding them would take longer than writing the result out.
    fn corrections(&self, db: usize, recipe: &Recipe<'_>, result: &Set) -> Option<Corrections> {
        let mut corrections = Corrections::default();
        if !self.databases[db].has_member_expiries() {
            return Some(corrections);
        }
        let stored = |key: &&[u8]| self.databases[db].live_view_of(key, self.expiry_time());
        let sets: Vec<_> =
            recipe.sources.iter().map(|key| stored(key).unwrap_or(LiveView::MISSING)).collect();
        let expired: usize = sets.iter().map(|set| set.count_expired()).sum();
        let lookups = expired.saturating_mul(recipe.formula.lookups(sets.len()));
        if expired > result.len() || lookups > result.len() * LOOKUPS_PER_MEMBER {
            return None;
        }
        for member in sets.iter().flat_map(|set| set.expired_members()) {
            let is_replayed = recipe
                .formula
                .includes(sets.len(), |source| sets[source].stored().contains(member));
            let belongs = result.view().contains(member);
            if belongs && !is_replayed {
                corrections.missing.push(member.to_vec());
            } else if is_replayed && !belongs {
                corrections.surplus.push(member.to_vec());
            }
        }
        Some(corrections)
    }

    fn replay_computation(
        &mut self,
        db: usize,
        key: &[u8],
        recipe: &Recipe<'_>,
        computation: Computation,
    ) {
        let (steps, scratch) = match computation {
            Computation::Operation(operation) => {
                let head = [command_of(operation).0, key];
                return self.recorder.replay_joined(db, &head, recipe.sources);
            }
            Computation::Steps(steps, scratch) => (steps.all, scratch),
        };
        let name_of = |register: Register| match register {
            Register::Source(source) => recipe.sources[source],
            Register::Scratch(number) => &scratch[number][..],
        };
        self.recorder.replay_shortcut(db, recipe.query.unwrap_or_default(), steps.len() + 1);
        for (done, step) in (1..).zip(&steps) {
            let target = if done == steps.len() { key } else { name_of(step.target) };
            let operands: Vec<_> = step.operands.iter().copied().map(name_of).collect();
            self.recorder.replay_joined(db, &[command_of(step.operation).0, target], &operands);
        }
        self.recorder.replay_joined(db, &[b"DEL"], &scratch);
    }
}

fn command_of(operation: Operation) -> (&'static [u8], Event) {
    match operation {
        Operation::Intersection => (b"SINTERSTORE", Event::Sinterstore),
        Operation::Union => (b"SUNIONSTORE", Event::Sunionstore),
        Operation::Difference => (b"SDIFFSTORE", Event::Sdiffstore),
    }
}
