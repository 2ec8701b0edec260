//! Snapshots and the append-only file: when they are written, and by which process.

pub mod aof;
mod child;
mod error;
mod files;
mod load;
mod progress;
mod save;

use std::fs::File;
use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use aof::Log;
use child::{Child, Exit};
pub use error::{Doing, FileError, shown};
use files::Staged;
pub use files::{Lock, scratch_file};
pub use load::{LoadOptions, Snapshot, load_snapshot, load_snapshot_file, restore};
pub use save::{dump, save_to};

use crate::config::Config;
use crate::keyspace::Keyspace;
use crate::rdb::Writer;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Save,
    Rewrite,
    /// For replicas.
    Transfer,
}

/// The one snapshot being written in the background. A second would double the copied pages.
struct Job {
    // First, so that it is killed before its file is removed.
    child: Child,
    output: Output,
    purpose: Purpose,
    started: i64,
    dirty: u64,
}

enum Output {
    Named(Staged),
    Scratch(File),
}

/// How the saves, or the rewrites, have gone.
#[derive(Debug, Default)]
pub struct Record {
    pub scheduled: bool,
    pub completed: u64,
    pub error: Option<String>,
    pub last_seconds: Option<i64>,
    failures: u32,
    last_attempt: i64,
}

impl Record {
    /// After a failure the wait doubles, from one second up to eight.
    fn may_retry(&self, now: i64) -> bool {
        self.failures == 0 || now.abs_diff(self.last_attempt) >= 500 << self.failures.min(4)
    }
}

#[derive(Default)]
pub struct Persistence {
    pub log: Option<Log>,
    pub saves: Record,
    pub rewrites: Record,
    pub last_save: i64,
    /// The journal's count of changes that the snapshot covers.
    pub saved_dirty: u64,
    pub forks: u64,
    pub last_fork: Duration,
    snapshot_lock: Option<Lock>,
    job: Option<Job>,
}

pub fn snapshot_path(config: &Config) -> PathBuf {
    config.dir.join(&config.dbfilename)
}

impl Persistence {
    /// What is running in the background, and since when.
    pub fn running(&self) -> Option<(Purpose, i64)> {
        self.job.as_ref().map(|job| (job.purpose, job.started))
    }

    pub fn is_running(&self, purpose: Purpose) -> bool {
        self.job.as_ref().is_some_and(|job| job.purpose == purpose)
    }

    pub fn cancel(&mut self, purpose: Purpose) {
        self.job.take_if(|job| job.purpose == purpose);
    }

    pub fn lock_snapshot(&mut self, config: &Config, patient: bool) -> Result<PathBuf, FileError> {
        let path = snapshot_path(config);
        if self.snapshot_lock.is_none() {
            self.snapshot_lock = Some(Lock::acquire(&path, patient)?);
        }
        Ok(path)
    }

    /// Saves or rewrites in this process, in place of a background job of that kind.
    pub fn run(
        &mut self,
        purpose: Purpose,
        config: &Config,
        keyspace: &mut Keyspace,
    ) -> Result<(), FileError> {
        self.cancel(purpose);
        let target = self.prepare(purpose, config, keyspace);
        let written = target.and_then(|path| save_to(&path, keyspace.databases(), keyspace.now()));
        self.conclude(purpose, written, keyspace.journal.dirty, keyspace.now())
    }

    /// Saves or rewrites in the background. No other job may be running.
    pub fn start(
        &mut self,
        purpose: Purpose,
        config: &Config,
        keyspace: &mut Keyspace,
    ) -> Result<(), FileError> {
        let staged = self.prepare(purpose, config, keyspace).and_then(|path| Staged::create(&path));
        let started =
            staged.and_then(|staged| self.fork(purpose, Output::Named(staged), keyspace, None));
        started.or_else(|error| self.conclude(purpose, Err(error), 0, keyspace.now()))
    }

    /// Starts a snapshot for replicas, which [`Self::poll`] hands over.
    pub fn start_transfer(
        &mut self,
        config: &Config,
        keyspace: &mut Keyspace,
        stream_db: usize,
    ) -> Result<(), FileError> {
        keyspace.journal.forget_selection();
        self.fork(
            Purpose::Transfer,
            Output::Scratch(scratch_file(&config.dir)?),
            keyspace,
            Some(stream_db),
        )
    }

    /// Concludes the job if it has ended. Returns a snapshot for replicas.
    pub fn poll(&mut self, now: i64) -> Option<Result<File, FileError>> {
        let exit = self.job.as_mut()?.child.poll()?;
        let job = self.job.take()?;
        let outcome = match exit {
            Exit::Finished(written) => written.doing("write", job.output.path()),
            Exit::Signalled(signal) => Err(FileError::WriterKilled(signal)),
        };
        if let Output::Scratch(file) = job.output {
            return Some(outcome.map(|()| file));
        }
        let _ = self.conclude(job.purpose, outcome, job.dirty, now);
        None
    }

    /// Starts whatever the rules, or an earlier request, call for.
    pub fn start_due(&mut self, config: &Config, keyspace: &mut Keyspace) {
        let now = keyspace.now();
        let (changes, seconds) =
            (keyspace.journal.dirty - self.saved_dirty, now.abs_diff(self.last_save) / 1000);
        let rule_met = config
            .save
            .iter()
            .any(|rule| changes >= rule.changes.max(1) && seconds >= rule.seconds);
        // A failed save refuses the very writes that would meet a rule.
        let retry = self.saves.error.is_some() && !config.save.is_empty();
        let rewrite_due = self.log.as_ref().is_some_and(|log| {
            let threshold = u128::from(log.base_size)
                * (100 + u128::from(config.auto_aof_rewrite_percentage))
                / 100;
            let grown = log.size() > config.auto_aof_rewrite_min_size.max(log.base_size)
                && u128::from(log.size()) >= threshold;
            self.rewrites.scheduled
                || !log.is_complete()
                || (grown && config.auto_aof_rewrite_percentage > 0)
        });
        if self.job.is_none() && rewrite_due && self.rewrites.may_retry(now) {
            let _ = self.start(Purpose::Rewrite, config, keyspace);
        }
        if self.job.is_none()
            && (self.saves.scheduled || rule_met || retry)
            && self.saves.may_retry(now)
        {
            let _ = self.start(Purpose::Save, config, keyspace);
        }
    }

    /// Brings everything that the log has recorded onto the disk.
    pub fn complete_log(
        &mut self,
        config: &Config,
        keyspace: &mut Keyspace,
    ) -> Result<(), FileError> {
        match &mut self.log {
            None => Ok(()),
            Some(log) if log.is_complete() => log.flush(true),
            Some(_) => self.run(Purpose::Rewrite, config, keyspace),
        }
    }

    pub fn close_log(&mut self) {
        self.cancel(Purpose::Rewrite);
        self.rewrites.scheduled = false;
        if let Some(mut log) = self.log.take() {
            let _ = log.flush(true);
        }
    }

    fn record(&mut self, purpose: Purpose) -> &mut Record {
        if purpose == Purpose::Rewrite { &mut self.rewrites } else { &mut self.saves }
    }

    /// Returns the file to write.
    fn prepare(
        &mut self,
        purpose: Purpose,
        config: &Config,
        keyspace: &mut Keyspace,
    ) -> Result<PathBuf, FileError> {
        let record = self.record(purpose);
        (record.scheduled, record.last_attempt) = (false, keyspace.now());
        if purpose != Purpose::Rewrite {
            return self.lock_snapshot(config, false);
        }
        keyspace.journal.forget_selection();
        match &mut self.log {
            Some(log) => log,
            none => none.insert(Log::open(config, false)?),
        }
        .begin_rewrite()
    }

    fn fork(
        &mut self,
        purpose: Purpose,
        output: Output,
        keyspace: &Keyspace,
        stream_db: Option<usize>,
    ) -> Result<(), FileError> {
        let (mut writer, began) = (Writer::new(output.file()), Instant::now());
        let child = Child::spawn(output.file().as_fd(), |server_lives| {
            save::write_snapshot(&mut writer, keyspace.databases(), keyspace.now(), stream_db)?;
            match &output {
                // An orphan must not replace what a newer server has written.
                Output::Named(staged) if server_lives() => staged.commit(),
                _ => Ok(()),
            }
        });
        let child = child.doing("fork to write", output.path())?;
        (self.forks, self.last_fork) = (self.forks + 1, began.elapsed());
        self.job = Some(Job {
            child,
            output,
            purpose,
            started: keyspace.now(),
            dirty: keyspace.journal.dirty,
        });
        Ok(())
    }

    fn conclude(
        &mut self,
        purpose: Purpose,
        mut outcome: Result<(), FileError>,
        dirty: u64,
        now: i64,
    ) -> Result<(), FileError> {
        if let Some(log) = self.log.as_mut().filter(|_| purpose == Purpose::Rewrite) {
            outcome = outcome
                .and_then(|()| log.finish_rewrite())
                .inspect_err(|error| log.abandon_rewrite(error));
        } else if outcome.is_ok() {
            (self.last_save, self.saved_dirty) = (now, dirty);
        }
        let what =
            if purpose == Purpose::Rewrite { "rewrite of the append-only file" } else { "save" };
        let record = self.record(purpose);
        record.last_seconds = Some((now - record.last_attempt) / 1000);
        record.error = outcome.as_ref().err().map(FileError::to_string);
        match &record.error {
            None => {
                (record.completed, record.failures) = (record.completed + 1, 0);
                tracing::info!("{what} done");
            }
            Some(error) => {
                (record.last_attempt, record.failures) = (now, record.failures.saturating_add(1));
                tracing::error!("{what} failed: {error}");
            }
        }
        outcome
    }
}

impl Output {
    fn file(&self) -> &File {
        match self {
            Self::Named(staged) => &staged.file,
            Self::Scratch(file) => file,
        }
    }

    fn path(&self) -> &Path {
        match self {
            Self::Named(staged) => &staged.target,
            Self::Scratch(_) => Path::new("a snapshot for replicas"),
        }
    }
}
