//! Loads the data at startup: from the AOF if `appendonly` is set and one exists, and otherwise
//! from the RDB snapshot. Loading can run on another thread while the server already answers.

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use super::{Executor, Tolerance};
use crate::commands::Tables;
use crate::config::Config;
use crate::formats::text::quoted_path;
use crate::instance::StartupData;
use crate::keyspace::Database;
use crate::persistence::aof::{self, Aof, SingleFileAof, TornTail};
use crate::persistence::{
    FileContext, FileError, FilesDigest, IfLocked, LoadProgress, SavedReplicationPosition,
    load_snapshot_file, snapshot_path,
};

/// Warns of files with Redis's default names. Someone who migrates from Redis would otherwise find
/// an empty server and no explanation.
fn warn_of_redis_files(config: &Config) {
    let own = [&config.dbfilename, &config.appendfilename, &config.appenddirname];
    for name in ["dump.rdb", "appendonly.aof", "appendonlydir"] {
        let path = config.dir.join(name);
        if path.exists() && !own.iter().any(|own| *own == name) {
            tracing::warn!(
                "starting empty beside {}, which is not setd's; `setd import` copies its sets",
                quoted_path(&path)
            );
        }
    }
}

/// Reads the files on behalf of an executor that keeps answering meanwhile. It can run on any
/// thread.
pub struct StartupLoader {
    config: Config,
    tables: Tables,
    load_progress: Arc<LoadProgress>,
}

impl StartupLoader {
    /// Loads the data. Replaying an AOF needs an executor, so this creates a temporary one.
    pub fn run(self) -> Result<StartupData, FileError> {
        let mut executor = Executor::for_replay(self.config, self.tables);
        executor.instance.storage().set_load_progress(self.load_progress);
        let saved_position = executor.read_files()?;
        Ok(executor.instance.into_startup_data(saved_position))
    }
}

impl Executor {
    /// Returns the loader to run. Commands on data wait until its result is given to
    /// [`Self::end_loading`].
    pub fn begin_loading(&mut self) -> StartupLoader {
        self.instance.begin_loading();
        StartupLoader {
            config: self.config().clone(),
            tables: self.tables,
            load_progress: self.load_progress(),
        }
    }

    /// Installs the loaded data, and lets the waiting commands run.
    pub fn end_loading(&mut self, startup_data: StartupData) {
        self.instance.end_loading(startup_data);
    }

    /// The progress of loading, which other threads can read.
    pub fn load_progress(&self) -> Arc<LoadProgress> {
        Arc::clone(&self.instance.persistence().load_progress)
    }

    pub fn is_loading(&self) -> bool {
        self.instance.loading().is_some()
    }

    /// Loads the AOF, or else the RDB snapshot, on this thread, and takes the locks on the files.
    pub fn load(&mut self) -> Result<(), FileError> {
        if let Some(saved_position) = self.read_files()? {
            self.instance.replicator().restore_position(saved_position);
        }
        Ok(())
    }

    /// Loads the data, and returns its saved replication position if that is known.
    fn read_files(&mut self) -> Result<Option<SavedReplicationPosition>, FileError> {
        let began = Instant::now();
        let config = self.instance.config().clone();
        std::fs::read_dir(&config.dir).file_context("use the folder", &config.dir)?;
        let snapshot = snapshot_path(&config);
        // A server that keeps no files takes the lock only if it is ever asked to save.
        if !config.save.is_empty() || snapshot.exists() {
            match self.instance.storage().lock_rdb_file() {
                Err(error @ FileError::InUse(_)) => return Err(error),
                Err(error) => tracing::warn!("{error}; saves will fail"),
                Ok(_) => {}
            }
        }
        let mut aof = config.appendonly.then(|| Aof::open(&config, IfLocked::Retry)).transpose()?;
        let paths = aof.as_ref().map(Aof::paths).transpose()?.unwrap_or_default();
        // Without a multi-part AOF there may be one in a single file. That is loaded, and retired
        // below once the new AOF exists.
        let single = paths.is_empty().then(|| SingleFileAof::find(&config)).flatten();
        // A saved replication position holds only for the files that it was saved with. Their
        // digest is taken before loading can change them.
        let digest = match (&aof, &single) {
            (Some(_), _) if !paths.is_empty() => FilesDigest::of(&paths),
            (Some(_), Some(_)) => None,
            _ => FilesDigest::of(std::slice::from_ref(&snapshot)),
        };
        let source = match (&mut aof, &single) {
            (Some(aof), _) if !paths.is_empty() => {
                if let Some(torn) = self.recover(&paths)? {
                    torn.truncate()?;
                }
                aof.resume()?;
                Some(aof::manifest_path(&config))
            }
            (Some(_), Some(single)) => {
                self.recover(std::slice::from_ref(&single.path))?;
                Some(single.path.clone())
            }
            (Some(_), None) => self.start_from_snapshot(snapshot)?,
            (None, _) => {
                let manifest = Some(aof::manifest_path(&config)).filter(|path| path.exists());
                if let Some(path) = manifest.as_ref().or(single.as_ref().map(|file| &file.path)) {
                    tracing::warn!("{} is not loaded, because appendonly is no", quoted_path(path));
                }
                self.start_from_snapshot(snapshot)?
            }
        };

        let instance = &mut self.instance;
        instance.begin_service(aof)?;
        if let Some(aof) = &instance.persistence().aof {
            aof.remove_leftovers();
            if let Some(single) = single {
                single.retire(&config);
            }
        }
        if instance.keyspace().is_empty() && !instance.replication().is_replica() {
            warn_of_redis_files(&config);
        }
        if let Some(source) = source {
            let keys: usize = instance.keyspace().databases().iter().map(Database::len).sum();
            tracing::info!(
                "loaded {keys} keys from {} in {:.3?}",
                quoted_path(&source),
                began.elapsed()
            );
        }
        Ok(digest.and_then(|digest| SavedReplicationPosition::take(&config, &digest)))
    }

    /// Replays the AOF, and returns the torn tail (an unfinished last write) that was left out, if
    /// any.
    fn recover(&mut self, paths: &[PathBuf]) -> Result<Option<TornTail>, FileError> {
        let Some(torn) = self.replay_files(paths, Tolerance::None)?.torn else { return Ok(None) };
        if !self.instance.config().aof_load_truncated {
            return Err(torn.into_error("; with aof-load-truncated yes, setd cuts them off"));
        }
        tracing::warn!(
            "{} had a torn tail: truncated an unfinished write of {} bytes at offset {}",
            quoted_path(&torn.path),
            torn.len,
            torn.offset
        );
        Ok(Some(torn))
    }

    /// Loads the RDB snapshot and returns its path, or `None` if there is no such file.
    fn start_from_snapshot(&mut self, path: PathBuf) -> Result<Option<PathBuf>, FileError> {
        let file = match File::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            opened => opened.file_context("open", &path)?,
        };
        self.load_progress().set_total_from(std::slice::from_ref(&path));
        let skip_foreign = false;
        let snapshot = load_snapshot_file(&file, &path, self.instance.load_options(skip_foreign))?;
        self.instance.replace_data(snapshot.databases);
        Ok(Some(path))
    }
}
