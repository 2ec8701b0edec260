//! Loads the files that a server starts from.

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::time::Instant;

use super::{ClientId, Executor, Peer};
use crate::clients::Role;
use crate::commands::{Origin, Replayed, is_command, replay};
use crate::keyspace::{Census, Database, Expiry};
use crate::persistence::aof::{self, Log, Replayer, TornTail};
use crate::persistence::{Doing, FileError, Snapshot, load_snapshot_file, shown, snapshot_path};
use crate::text::{Quoted, brief};

impl Executor {
    /// Loads the append-only file, or else the snapshot, and takes the locks on them.
    pub fn load(&mut self) -> Result<(), FileError> {
        let (began, config) = (Instant::now(), self.instance.config.clone());
        std::fs::read_dir(&config.dir).doing("use the folder", &config.dir)?;
        let snapshot = snapshot_path(&config);
        // A server that keeps no files takes the lock only if it is ever asked to save.
        if !config.save.is_empty() || snapshot.exists() {
            match self.instance.persistence.lock_snapshot(&config, true) {
                Err(error @ FileError::InUse(_)) => return Err(error),
                Err(error) => tracing::warn!("{error}; saves will fail"),
                Ok(_) => {}
            }
        }
        let mut log = config.appendonly.then(|| Log::open(&config, true)).transpose()?;
        let paths = log.as_ref().map(Log::paths).transpose()?.unwrap_or_default();
        let source = match &mut log {
            Some(log) if !paths.is_empty() => {
                self.recover(log, &paths)?;
                Some(aof::manifest_path(&config))
            }
            log => {
                if log.is_none() && aof::manifest_path(&config).exists() {
                    tracing::warn!(
                        "{} is not loaded, because appendonly is no",
                        shown(&aof::manifest_path(&config))
                    );
                }
                self.start_from_snapshot(snapshot)?
            }
        };

        let instance = &mut self.instance;
        instance.read_clock();
        (instance.stats, instance.keyspace.counters) = Default::default();
        instance.persistence.saved_dirty = instance.keyspace.journal.dirty;
        instance.persistence.log = log;
        instance.persistence.complete_log(&config, &mut instance.keyspace)?;
        instance.reconcile();
        if let Some(source) = source {
            let keys: usize = instance.keyspace.databases().iter().map(Database::len).sum();
            tracing::info!("loaded {keys} keys from {} in {:.3?}", shown(&source), began.elapsed());
        }
        Ok(())
    }

    /// Replays the files of a log, or one snapshot, and changes none. An `excerpt` lacks the files
    /// before it.
    pub fn replay_files(
        &mut self,
        paths: &[PathBuf],
        excerpt: bool,
    ) -> Result<Option<TornTail>, FileError> {
        let instance = &mut self.instance;
        let id = instance.clients.add(Peer::default(), Role::Primary, true, instance.now());
        instance.keyspace.expiry = Expiry::Ignore;
        let outcome = aof::replay(
            paths,
            instance.load_options(false),
            &mut Recovery { executor: self, id, excerpt },
        );
        self.instance.remove_client(id);
        outcome
    }

    pub fn census(&self) -> Census {
        Census::of(self.instance.keyspace.databases())
    }

    fn recover(&mut self, log: &mut Log, paths: &[PathBuf]) -> Result<(), FileError> {
        if let Some(torn) = self.replay_files(paths, false)? {
            if !self.instance.config.aof_load_truncated {
                return Err(torn.into_error("; with aof-load-truncated yes, setd cuts them off"));
            }
            torn.cut()?;
            let TornTail { path, offset, len } = torn;
            tracing::warn!(
                "{} had a torn tail: truncated an unfinished write of {len} bytes at offset {offset}",
                shown(&path)
            );
        }
        log.resume()
    }

    fn start_from_snapshot(&mut self, path: PathBuf) -> Result<Option<PathBuf>, FileError> {
        let file = match File::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            opened => opened.doing("open", &path)?,
        };
        let snapshot = load_snapshot_file(&file, &path, self.instance.load_options(false))?;
        self.instance.keyspace.replace_all(snapshot.databases);
        Ok(Some(path))
    }
}

struct Recovery<'a> {
    executor: &'a mut Executor,
    id: ClientId,
    excerpt: bool,
}

impl Replayer for Recovery<'_> {
    fn install(&mut self, snapshot: Snapshot) {
        self.executor.instance.keyspace.replace_all(snapshot.databases);
    }

    fn begin_file(&mut self) {
        self.executor.instance.clients[self.id].db = 0;
    }

    fn knows(&self, name: &[u8]) -> bool {
        is_command(name)
    }

    fn apply(&mut self, command: &[&[u8]]) -> Result<(), String> {
        match self
            .executor
            .with_context(self.id, Origin::Replay, |context| replay(context, command))
        {
            Ok(Replayed::Applied) => Ok(()),
            Ok(Replayed::SourceMissing) if self.excerpt => Ok(()),
            Ok(Replayed::SourceMissing) => Err("a set to rename or copy does not exist".to_owned()),
            Ok(_) => Err(format!(
                "{} is not about a set, and setd stores only sets; `setd import` copies them out of a snapshot",
                Quoted(brief(command[0]))
            )),
            Err(error) => Err(error.to_string()),
        }
    }
}
