//! Replays AOF files and RDB snapshots into the keyspace, at startup or for the command-line tools
//! that check and import them.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::{ClientId, Executor};
use crate::commands::{Caller, Replayed, replay};
use crate::formats::text::{Quoted, truncate_name};
use crate::keyspace::Database;
use crate::persistence::aof::{self, Replayer, TornTail};
use crate::persistence::{FileError, LoadedRdb, SkippedTypes};

/// At most this many names of skipped commands are kept for the report.
const MAX_SKIPPED_NAMES: usize = 32;

/// What a replay skips, where it would otherwise fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tolerance {
    None,
    /// Renames and copies of sets that were created in earlier files, which are not replayed.
    MissingSets,
    /// Keys and commands of Redis's other data types.
    OtherTypes,
}

/// What a replay left out.
#[derive(Debug, Default)]
pub struct Recovered {
    /// An unfinished write at the end of the AOF.
    pub torn: Option<TornTail>,
    pub skipped_keys: SkippedTypes,
    pub skipped_commands: u64,
    /// The names of the first few distinct commands that were skipped, escaped for printing.
    pub skipped_names: BTreeSet<String>,
}

impl Executor {
    /// Replays the files of an AOF, or one RDB snapshot. No file is modified.
    pub fn replay_files(
        &mut self,
        paths: &[PathBuf],
        tolerance: Tolerance,
    ) -> Result<Recovered, FileError> {
        self.load_progress().set_total_from(paths);
        let instance = &mut self.instance;
        let id = instance.connect_for_replay();
        let options = instance.load_options(tolerance == Tolerance::OtherTypes);
        let mut recovered = Recovered::default();
        let mut recovery = Recovery { executor: self, id, tolerance, recovered: &mut recovered };
        let torn = aof::replay(paths, options, &mut recovery);
        self.instance.disconnect(id);
        Ok(Recovered { torn: torn?, ..recovered })
    }

    pub fn databases(&self) -> &[Database] {
        self.instance.keyspace().databases()
    }
}

/// Receives what the AOF reader finds, and applies it to an executor.
struct Recovery<'a> {
    executor: &'a mut Executor,
    /// The stand-in client on whose behalf the commands run.
    id: ClientId,
    tolerance: Tolerance,
    recovered: &'a mut Recovered,
}

impl Replayer for Recovery<'_> {
    fn install(&mut self, snapshot: LoadedRdb) {
        self.recovered.skipped_keys = snapshot.skipped;
        self.executor.instance.replace_data(snapshot.databases);
    }

    fn begin_file(&mut self) {
        self.executor.instance.client_mut(self.id).db = 0;
    }

    fn knows(&self, name: &[u8]) -> bool {
        self.executor.tables.for_replay.knows(name)
    }

    fn apply(&mut self, command: &[&[u8]], previous: &[&[u8]]) -> Result<(), String> {
        let replayed = self
            .executor
            .with_context(self.id, Caller::Replay, |context| replay(context, command, previous))
            .map_err(|error| error.to_string())?;
        let name = truncate_name(command[0]);
        match (replayed, self.tolerance) {
            (Replayed::Applied, _) | (Replayed::SourceMissing, Tolerance::MissingSets) => Ok(()),
            (_, Tolerance::OtherTypes) => {
                let Recovered { skipped_commands, skipped_names, .. } = self.recovered;
                *skipped_commands += 1;
                if skipped_names.len() < MAX_SKIPPED_NAMES {
                    skipped_names.insert(name.to_ascii_uppercase().escape_ascii().to_string());
                }
                Ok(())
            }
            (Replayed::SourceMissing, _) => Err("a set to rename or copy does not exist".into()),
            _ => Err(format!(
                "{} is not about a set, and setd stores only sets; `setd import` copies them out of the log",
                Quoted(name)
            )),
        }
    }
}
