//! Resolves the command names in ACL rules and in `rename-command` directives.
//!
//! Both also accept the names of Redis's commands that setd lacks, so that a configuration written
//! for Redis still loads.

use super::foreign;
use super::table::CommandTable;
use crate::clients::acl::{Categories, CommandLookup, CommandSet, NamedCommand};
use crate::config::Declaration;
use crate::formats::text::{Quoted, truncate_name};

/// Commands of Redis and Valkey that setd lacks, other than those of other data types.
const ABSENT: &str = "clusterscan commandlog debug fcall fcall_ro function georadiusbymember_ro \
    hotkeys lolwut migrate pfselftest sflush trimslots vismember vrange";

/// Subcommands of Redis and Valkey that setd lacks, by container.
const ABSENT_SUBCOMMANDS: [(&str, &str); 10] = [
    ("client", "capa import-source unblock"),
    (
        "cluster",
        "cancelslotmigrations flushslot getslotmigrations migrateslots migration slot-stats syncslots",
    ),
    ("commandlog", "get help len reset"),
    ("function", "delete dump flush help kill list load restore stats"),
    ("hotkeys", "get help reset start stop"),
    ("memory", "doctor malloc-stats"),
    ("module", "load loadex unload"),
    ("script", "debug show"),
    ("xgroup", "create createconsumer delconsumer destroy help setid"),
    ("xinfo", "consumers groups help stream"),
];

/// Both names run the same handler, so an ACL rule or `rename-command` that disables the first
/// disables both.
const RESTORE_NAMES: (&str, &str) = ("restore", "restore-asking");

/// A `rename-command` directive that cannot be applied. `location` says where in the configuration
/// it stands.
#[derive(Debug, thiserror::Error)]
pub enum RenameError {
    #[error("{location}: there is no command {} to rename", Quoted(truncate_name(name)))]
    Unknown { location: String, name: Vec<u8> },
    #[error("{location}: another command has that name already")]
    Taken { location: String },
}

/// Whether `name`, in lower case, is a command or subcommand of Redis's that setd lacks.
fn is_absent(name: &[u8]) -> bool {
    let Some(bar) = memchr::memchr(b'|', name) else {
        let is_plain =
            name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(byte));
        return is_plain && (foreign::lists(ABSENT, name) || foreign::is_known(name));
    };
    ABSENT_SUBCOMMANDS.iter().any(|(container, subcommands)| {
        container.as_bytes() == &name[..bar] && foreign::lists(subcommands, &name[bar + 1..])
    })
}

impl<H> CommandLookup for CommandTable<H> {
    fn command(&self, name: &[u8]) -> Option<NamedCommand> {
        let Some(spec) = self.all().iter().find(|spec| spec.name.as_bytes() == name) else {
            let has_subcommands = ABSENT_SUBCOMMANDS.iter().any(|(it, _)| it.as_bytes() == name);
            return is_absent(name)
                .then_some(NamedCommand { commands: CommandSet::default(), has_subcommands });
        };
        let synonym = self.all().iter().filter(|it| (spec.name, it.name) == RESTORE_NAMES);
        let commands =
            self.subcommands(spec).chain([spec]).chain(synonym).map(|spec| spec.number).collect();
        Some(NamedCommand { commands, has_subcommands: spec.is_container })
    }

    fn category(&self, category: Categories) -> CommandSet {
        let members = self.all().iter().filter(|spec| spec.categories.intersects(category));
        members.map(|spec| spec.number).collect()
    }
}

impl<H: Clone> CommandTable<H> {
    /// A copy of the table with the `rename-command` directives applied in order. Each has the old
    /// name and the new one, which is empty to disable the command.
    pub fn renamed(&self, lines: &[Declaration]) -> Result<Self, RenameError> {
        let mut table = self.clone();
        for Declaration { words, location } in lines {
            let [old, new] = [&words[0], &words[1]].map(|name| name.to_ascii_lowercase());
            let location = location.clone();
            match table.take_name(&old) {
                Some(_) if table.top_level(&new).is_some() => {
                    return Err(RenameError::Taken { location });
                }
                Some(number) if !new.is_empty() => table.give_name(&new, number),
                Some(_) => {}
                None if is_absent(&old) => {}
                None => return Err(RenameError::Unknown { location, name: old }),
            }
        }
        let (restore, synonym) = RESTORE_NAMES;
        if table.top_level(restore.as_bytes()).is_none() {
            table.take_name(synonym.as_bytes());
        }
        Ok(table)
    }

    /// A copy in which renamed commands also have their original names, for replay. setd writes the
    /// original names to the AOF and the replication stream, and Redis writes the new ones.
    pub fn with_original_names_added(&self) -> Self {
        let mut table = self.clone();
        for spec in self.all().iter().filter(|spec| spec.container().is_none()) {
            table.give_name(spec.name.as_bytes(), spec.number);
        }
        table
    }
}
