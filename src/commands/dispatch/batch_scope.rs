//! Works out which pipelined requests may skip the admission gate, as a batch behind a request
//! that has passed it.
//!
//! There is no list of features that rule a batch out. Instead the gate and the observers of
//! commands (MONITOR, the slow log, tracking) get a request's arguments only as [`GuardedWords`],
//! which note what was read. A check that has read no argument would treat the next request of the
//! same command alike. A check that has read the key would do so only for the same key.

use std::cell::Cell;

use super::spec::CommandSpec;
use crate::commands::common::{Outcome, Words};

/// The following requests that may run as a batch behind a request. They must also have its command
/// and its number of words. The variants go from narrow to wide.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum BatchScope {
    #[default]
    Nothing,
    SameKey,
    AnyKey,
}

/// A request's words, which cannot be read without narrowing its [`BatchScope`] to match.
#[derive(Clone, Copy)]
pub struct GuardedWords<'a> {
    words: Words<'a>,
    scope: &'a Cell<BatchScope>,
}

impl<'a> GuardedWords<'a> {
    /// Guards `words`. Reading them narrows `scope`.
    #[inline(always)]
    pub fn new(words: Words<'a>, scope: &'a Cell<BatchScope>) -> Self {
        Self { words, scope }
    }

    /// The number of words, which all requests of a batch have in common.
    #[inline(always)]
    pub fn count(self) -> usize {
        self.words.len()
    }

    /// Checks the number of words against the command's arity.
    #[inline(always)]
    pub fn check_arity<H>(self, command: &CommandSpec<H>) -> Outcome {
        command.check_arity(self.words)
    }

    /// The words, for code whose result depends on the request's keys but not on its members.
    #[inline(always)]
    pub fn read_keys(self) -> Words<'a> {
        self.scope.set(self.scope.get().min(BatchScope::SameKey));
        self.words
    }

    /// The words, for code that has to see every request. No batch follows this request.
    #[inline(always)]
    pub fn read_all(self) -> Words<'a> {
        self.forbid_batch();
        self.words
    }

    /// The words, for the command's handler alone. A batch has a handler that stands in for it.
    #[inline(always)]
    pub fn for_handler(self) -> Words<'a> {
        self.words
    }

    /// Lets no batch follow this request.
    #[inline(always)]
    pub fn forbid_batch(self) {
        self.scope.set(BatchScope::Nothing);
    }
}
