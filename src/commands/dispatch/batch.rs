//! A *batch*: pipelined requests of the form `COMMAND key member` that share the admission gate's
//! verdict on the request before them, as in a bulk load with SADD.
//!
//! Besides the gate, a batch saves lookups: consecutive requests for one key (a *run*) find it
//! once. It executes in *steps*, and each step is reported and committed (handed to the AOF and
//! replicas) by the same code as a single request. A step ends as soon as the change journal, which
//! records what requests change, holds an event whose notifications belong before the next reply.
//! So clients, the AOF and replicas get the same bytes as if the requests had come one at a time.

use super::batch_scope::BatchScope;
use crate::commands::common::Words;
use crate::engine::set::BATCH;
use crate::engine::table::same_bytes;
use crate::keyspace::Access;

/// The most bytes that a batched request's key and member may have together. `maxmemory` was
/// checked only for the request before the batch, so the batch must add little.
const MAX_ARGUMENT_BYTES: usize = 512;

/// How many requests one step of a batch may cover.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StepLimit {
    OneRequest,
    OneRun,
    /// Any number, until the change journal ends the step.
    Unlimited,
}

/// The arguments of up to [`BATCH`] requests, and how many of them have been answered.
pub struct Batch<'a> {
    keys: [&'a [u8]; BATCH],
    members: [&'a [u8]; BATCH],
    len: usize,
    answered: usize,
    /// The position at which the current run of one key ends.
    run_end: usize,
    step_limit: StepLimit,
}

impl<'a> Batch<'a> {
    #[inline(always)]
    pub(super) fn new(step_limit: StepLimit) -> Self {
        let empty: [&[u8]; BATCH] = [&[]; BATCH];
        Self { keys: empty, members: empty, len: 0, answered: 0, run_end: 0, step_limit }
    }

    /// Takes the leading requests of `following` that `scope` covers. `name` and `key` are those of
    /// the request that passed the gate.
    #[inline(always)]
    pub(super) fn fill(
        &mut self,
        (name, key): (&[u8], &[u8]),
        scope: BatchScope,
        following: impl Iterator<Item = Words<'a>>,
    ) {
        let mut len = 0;
        for words in following {
            let &[next_name, next_key, member] = words else { break };
            let fits = len < BATCH
                && same_bytes(next_name, name)
                && (scope == BatchScope::AnyKey || same_bytes(next_key, key))
                && next_key.len() + member.len() <= MAX_ARGUMENT_BYTES;
            if !fits {
                break;
            }
            self.keys[len] = next_key;
            self.members[len] = member;
            len += 1;
        }
        self.len = len;
    }

    #[inline(always)]
    pub(super) fn answered(&self) -> usize {
        self.answered
    }

    #[inline(always)]
    pub(super) fn is_done(&self) -> bool {
        self.answered == self.len
    }

    /// Runs one step, for a batch's handler. `answer` gets a key and the members of consecutive
    /// requests for it. It replies to one or more of them, from the first on, and returns how many.
    #[inline(always)]
    pub fn run_step(
        &mut self,
        keyspace: &mut Access<'_>,
        mut answer: impl FnMut(&mut Access<'_>, &[u8], Words<'_>) -> usize,
    ) {
        let (keys, members) = (&self.keys[..self.len], &self.members[..self.len]);
        let (mut next, mut run_end) = (self.answered, self.run_end);
        let is_journaled = keyspace.is_journaled();
        while let Some(&key) = keys.get(next) {
            if next >= run_end {
                run_end = next + 1;
                while keys.get(run_end).is_some_and(|other| same_bytes(other, key)) {
                    run_end += 1;
                }
            }
            let is_alone = run_end == next + 1 || self.step_limit == StepLimit::OneRequest;
            next += if is_alone {
                // A call of its own lets the compiler specialise `answer` for one request.
                answer(keyspace, key, &[members[next]])
            } else {
                answer(keyspace, key, &members[next..run_end])
            };
            // Without a consumer of the journal there is nothing to commit, so the step goes on.
            // `end_batched_request` returns false if an event has to be delivered first.
            if is_journaled
                && !(keyspace.end_batched_request() && self.step_limit == StepLimit::Unlimited)
            {
                break;
            }
        }
        (self.answered, self.run_end) = (next, run_end);
    }
}
