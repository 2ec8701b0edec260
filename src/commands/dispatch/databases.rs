//! Works out which databases a request uses, for the ACL check of users who may use only some.

use std::collections::BTreeSet;

use super::context::Command;
use super::spec::DatabaseUse;
use crate::clients::acl::{Categories, RequestedDatabases};
use crate::commands::common::{Words, is};
use crate::formats::text::parse_integer;

/// A request together with the state that decides which databases it uses.
pub struct AclRequest<'a> {
    pub command: &'a Command,
    pub words: Words<'a>,
    /// The database that is selected when the command runs.
    pub selected: usize,
    /// The `databases` directive.
    pub database_count: usize,
}

impl AclRequest<'_> {
    /// The database that the word at `position` names. A word that names none needs no permission,
    /// because the handler refuses it before it touches any data.
    pub fn named_at(&self, position: usize) -> Option<usize> {
        let number = usize::try_from(parse_integer(self.words.get(position)?)?).ok()?;
        (number < self.database_count).then_some(number)
    }
}

impl RequestedDatabases for AclRequest<'_> {
    fn first_denied(&self, allowed: &BTreeSet<usize>) -> Option<usize> {
        let is_denied = |db: &usize| !allowed.contains(db);
        let denied_at = |position| self.named_at(position).filter(is_denied);
        let selected = Some(self.selected).filter(is_denied);
        match self.command.databases {
            DatabaseUse::Selected => selected.filter(|_| {
                self.command.has_keys() || self.command.categories.contains(Categories::KEYSPACE)
            }),
            DatabaseUse::Selects => denied_at(1),
            DatabaseUse::Arguments => (1..self.words.len()).find_map(denied_at),
            DatabaseUse::SelectedAndAt(position) => selected.or_else(|| denied_at(position)),
            DatabaseUse::SelectedAndOptionFrom(first) => selected.or_else(|| {
                let options = (first..self.words.len()).filter(|&at| is(self.words[at], "db"));
                options.map(|at| at + 1).find_map(denied_at)
            }),
            DatabaseUse::All => (0..self.database_count).find(is_denied),
        }
    }
}
