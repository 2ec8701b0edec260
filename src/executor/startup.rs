//! Loads the files that a server starts from.

use std::fs::File;
use std::io::ErrorKind;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

use super::{Executor, Tolerance};
use crate::commands::Tables;
use crate::config::Config;
use crate::formats::text::quoted_path;
use crate::instance::Stock;
use crate::keyspace::Database;
use crate::persistence::aof::{self, Log, SingleFile, TornTail};
use crate::persistence::{
    Bookmark, Doing, FileError, Meter, Stamp, load_snapshot_file, snapshot_path,
};

/// Someone who moves in with Redis's default names would otherwise find no data and no reason.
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

/// Reads the files for an executor that answers meanwhile. It can run on any thread.
pub struct Loader {
    config: Config,
    tables: Tables,
    meter: Arc<Meter>,
}

impl Loader {
    /// Replaying a log takes an executor, so it has one of its own.
    pub fn run(self) -> Result<Stock, FileError> {
        let mut executor = Executor::for_replay(self.config, self.tables);
        executor.instance.persistence.meter = self.meter;
        let bookmark = executor.read_files()?;
        Ok(executor.instance.into_stock(bookmark))
    }
}

impl Executor {
    /// Commands on data wait until what the loader returns is given to [`Self::end_loading`].
    pub fn begin_loading(&mut self) -> Loader {
        self.instance.begin_loading();
        Loader { config: self.config().clone(), tables: self.tables, meter: self.meter() }
    }

    pub fn end_loading(&mut self, stock: Stock) {
        self.instance.end_loading(stock);
    }

    /// How far the files have been read.
    pub fn meter(&self) -> Arc<Meter> {
        Arc::clone(&self.instance.persistence.meter)
    }

    pub fn is_loading(&self) -> bool {
        self.instance.loading().is_some()
    }

    /// Loads the append-only file, or else the snapshot, and takes the locks on them.
    pub fn load(&mut self) -> Result<(), FileError> {
        if let Some(bookmark) = self.read_files()? {
            self.instance.return_to(bookmark);
        }
        Ok(())
    }

    /// Returns where the data stands in the replication stream, if that is known.
    fn read_files(&mut self) -> Result<Option<Bookmark>, FileError> {
        let began = Instant::now();
        let config = self.instance.config().clone();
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
        let single = paths.is_empty().then(|| SingleFile::find(&config)).flatten();
        let stamp = match (&log, &single) {
            (Some(_), _) if !paths.is_empty() => Stamp::of(&paths),
            (Some(_), Some(_)) => None,
            _ => Stamp::of(std::slice::from_ref(&snapshot)),
        };
        let source = match (&mut log, &single) {
            (Some(log), _) if !paths.is_empty() => {
                if let Some(torn) = self.recover(&paths)? {
                    torn.cut()?;
                }
                log.resume()?;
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
        instance.begin_service(log)?;
        if let Some(log) = &instance.persistence.log {
            log.remove_leftovers();
            if let Some(single) = single {
                single.retire(&config);
            }
        }
        if instance.keyspace().is_empty() && !instance.replication.is_replica() {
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
        Ok(stamp.and_then(|stamp| Bookmark::take(&config, &stamp)))
    }

    /// Returns the torn tail that was left out.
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

    fn start_from_snapshot(&mut self, path: PathBuf) -> Result<Option<PathBuf>, FileError> {
        let file = match File::open(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            opened => opened.doing("open", &path)?,
        };
        self.meter().expect(std::slice::from_ref(&path));
        let snapshot = load_snapshot_file(&file, &path, self.instance.load_options(false))?;
        self.instance.replace_data(snapshot.databases);
        Ok(Some(path))
    }
}
