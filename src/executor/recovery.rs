//! Replays files into the keyspace, for a start, a check or an import.

use std::collections::BTreeSet;
use std::path::PathBuf;

use super::{ClientId, Executor, Peer};
use crate::clients::Role;
use crate::commands::{Caller, Replayed, replay};
use crate::formats::text::{Quoted, brief};
use crate::keyspace::Database;
use crate::persistence::aof::{self, Replayer, TornTail};
use crate::persistence::{FileError, Skipped, Snapshot};

const MAX_SKIPPED_NAMES: usize = 32;

/// What a replay passes over, where it would otherwise fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tolerance {
    None,
    /// Sets that were made in earlier files, which are not replayed.
    MissingSets,
    OtherTypes,
}

/// What a replay left out.
#[derive(Debug, Default)]
pub struct Recovered {
    pub torn: Option<TornTail>,
    pub skipped_keys: Skipped,
    pub skipped_commands: u64,
    /// The first few different ones, escaped.
    pub skipped_names: BTreeSet<String>,
}

impl Executor {
    /// Replays the files of a log, or one snapshot, and changes none.
    pub fn replay_files(
        &mut self,
        paths: &[PathBuf],
        tolerance: Tolerance,
    ) -> Result<Recovered, FileError> {
        self.meter().expect(paths);
        let instance = &mut self.instance;
        let id = instance.clients.add(Peer::default(), Role::Primary, instance.monotonic_now());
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

struct Recovery<'a> {
    executor: &'a mut Executor,
    id: ClientId,
    tolerance: Tolerance,
    recovered: &'a mut Recovered,
}

impl Replayer for Recovery<'_> {
    fn install(&mut self, snapshot: Snapshot) {
        self.recovered.skipped_keys = snapshot.skipped;
        self.executor.instance.replace_data(snapshot.databases);
    }

    fn begin_file(&mut self) {
        self.executor.instance.clients[self.id].db = 0;
    }

    fn knows(&self, name: &[u8]) -> bool {
        self.executor.tables.for_replay.knows(name)
    }

    fn apply(&mut self, command: &[&[u8]], previous: &[&[u8]]) -> Result<(), String> {
        let replayed = self
            .executor
            .with_context(self.id, Caller::Replay, |context| replay(context, command, previous))
            .map_err(|error| error.to_string())?;
        let name = brief(command[0]);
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
