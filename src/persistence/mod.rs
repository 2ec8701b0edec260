//! Snapshots and the append-only file: when they are written, and by which process.

pub mod aof;
mod bookmark;
mod cancellation;
mod child;
mod error;
mod files;
mod load;
mod partial_mark;
mod progress;
mod role;
mod save;
mod transfer;

use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use aof::{Log, NextBase};
pub use bookmark::{Bookmark, MAX_BOOKMARK_BACKLOG, Stamp};
pub use cancellation::CancellationToken;
use child::{Child, Termination};
pub use error::{Doing, FileError};
use files::Staged;
pub use files::{Lock, folder_of, scratch_file};
pub use load::{LoadOptions, Skipped, Snapshot, load_snapshot, load_snapshot_file, restore};
use partial_mark::PartialMark;
pub use progress::Meter;
pub use role::NodeRole;
pub use save::{ForReplica, save_to};
pub use transfer::{Piece, Transfer};

use crate::config::Config;
use crate::formats::rdb::Writer;
use crate::keyspace::Keyspace;
use crate::system::clock::Monotonic;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Purpose {
    Save,
    Rewrite,
}

/// The one file being written in the background. A second would double the copied pages.
struct Job {
    // First, so that it is killed before its file is removed.
    child: Child,
    output: Staged,
    purpose: Purpose,
    started: Monotonic,
    dirty: u64,
}

/// How the saves, or the rewrites, have gone.
#[derive(Debug, Default)]
pub struct Record {
    pub scheduled: bool,
    pub completed: u64,
    pub error: Option<String>,
    pub last_seconds: Option<u64>,
    failures: u32,
    last_attempt: Monotonic,
}

impl Record {
    /// After a failure the wait doubles, from one second up to eight.
    fn may_retry(&self, now: Monotonic) -> bool {
        self.failures == 0 || now.since(self.last_attempt) >= 500 << self.failures.min(4)
    }
}

#[derive(Default)]
pub struct Persistence {
    pub log: Option<Log>,
    pub saves: Record,
    pub rewrites: Record,
    /// The time of the last save as LASTSAVE gives it, in milliseconds since 1970.
    pub last_save: i64,
    /// The same moment, for the `save` rules.
    last_saved_at: Monotonic,
    /// The journal's count of changes that the snapshot covers.
    pub saved_dirty: u64,
    /// Of the files that the server starts from.
    pub meter: Arc<Meter>,
    pub forks: u64,
    pub last_fork: Duration,
    /// While a rewrite runs under `appendonly no`. Nothing is appended to it.
    idle_log: Option<Log>,
    snapshot_lock: Option<Lock>,
    partial_mark: PartialMark,
    job: Option<Job>,
}

pub fn snapshot_path(config: &Config) -> PathBuf {
    config.dir.join(&config.dbfilename)
}

impl Persistence {
    /// What is running in the background, and since when.
    pub fn running(&self) -> Option<(Purpose, Monotonic)> {
        self.job.as_ref().map(|job| (job.purpose, job.started))
    }

    pub fn is_running(&self, purpose: Purpose) -> bool {
        self.job.as_ref().is_some_and(|job| job.purpose == purpose)
    }

    /// LASTSAVE and the `save` rules count from now, as after a save or at the start.
    pub fn note_saved(&mut self, keyspace: &Keyspace) {
        self.last_save = keyspace.now();
        self.last_saved_at = keyspace.monotonic_now();
    }

    pub fn cancel(&mut self, purpose: Purpose) {
        self.job.take_if(|job| job.purpose == purpose);
        if purpose == Purpose::Rewrite
            && let Some(mut log) = self.idle_log.take()
        {
            log.abandon_rewrite(&FileError::RewriteOvertaken);
        }
    }

    pub fn lock_snapshot(&mut self, config: &Config, patient: bool) -> Result<PathBuf, FileError> {
        let path = snapshot_path(config);
        if self.snapshot_lock.is_none() {
            self.snapshot_lock = Some(Lock::acquire(&path, patient)?);
            Staged::remove_leftover(&path);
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
        self.conclude(purpose, written, keyspace.journal.dirty(), keyspace)
    }

    /// Saves or rewrites in the background. No other job may be running.
    pub fn start(
        &mut self,
        purpose: Purpose,
        config: &Config,
        keyspace: &mut Keyspace,
    ) -> Result<(), FileError> {
        let staged = self.prepare(purpose, config, keyspace).and_then(|path| Staged::create(&path));
        let started = staged.and_then(|staged| self.fork(purpose, staged, keyspace));
        started.or_else(|error| self.conclude(purpose, Err(error), 0, keyspace))
    }

    /// Starts a snapshot for one replica, which is no job: its pace is the replica's.
    pub fn start_transfer(
        &mut self,
        keyspace: &mut Keyspace,
        fields: ForReplica,
    ) -> Result<Transfer, FileError> {
        keyspace.journal.forget_selection();
        let began = Instant::now();
        let transfer = Transfer::start(keyspace, fields)?;
        self.count_fork(began);
        Ok(transfer)
    }

    /// Concludes the job if it has ended.
    pub fn poll(&mut self, keyspace: &Keyspace) {
        let Some(termination) = self.job.as_mut().and_then(|job| job.child.poll()) else { return };
        let Some(job) = self.job.take() else { return };
        let outcome = match termination {
            Termination::Finished(written) => written.doing("write", &job.output.target),
            Termination::Signalled(signal) => Err(FileError::WriterKilled(signal)),
        };
        let _ = self.conclude(job.purpose, outcome, job.dirty, keyspace);
    }

    /// The data has been replaced by a primary's, which `base` holds too. Without it, the log
    /// refuses writes until it is rewritten.
    pub fn start_over(
        &mut self,
        base: Result<NextBase, FileError>,
        config: &Config,
        keyspace: &mut Keyspace,
    ) {
        self.saves.scheduled |= !config.save.is_empty();
        self.cancel(Purpose::Rewrite);
        let Some(log) = &mut self.log else { return };
        log.invalidate();
        let placed =
            base.and_then(|base| base.place(&self.prepare(Purpose::Rewrite, config, keyspace)?));
        let _ = self.conclude(Purpose::Rewrite, placed, 0, keyspace);
    }

    /// Tells whether an earlier run left a partial copy.
    pub fn read_partial_mark(&mut self, config: &Config) -> bool {
        self.partial_mark.read(config)
    }

    pub fn store_partial_mark(&mut self, config: &Config, is_partial: bool) {
        self.partial_mark.store(config, is_partial);
    }

    /// Starts whatever the rules, or an earlier request, call for. With `rules_wait`, only what was
    /// asked for or is needed to take writes.
    pub fn start_due(&mut self, config: &Config, keyspace: &mut Keyspace, rules_wait: bool) {
        let now = keyspace.monotonic_now();
        if self.job.is_none()
            && self.is_rewrite_due(config, rules_wait)
            && self.rewrites.may_retry(now)
        {
            let _ = self.start(Purpose::Rewrite, config, keyspace);
        }
        if self.job.is_none()
            && self.is_save_due(config, keyspace, rules_wait)
            && self.saves.may_retry(now)
        {
            let _ = self.start(Purpose::Save, config, keyspace);
        }
    }

    fn is_rewrite_due(&self, config: &Config, rules_wait: bool) -> bool {
        let Some(log) = &self.log else { return self.rewrites.scheduled };
        let percentage = u128::from(config.auto_aof_rewrite_percentage);
        let threshold = u128::from(log.base_size) * (100 + percentage) / 100;
        let rule_met = percentage > 0
            && log.size() > config.auto_aof_rewrite_min_size.max(log.base_size)
            && u128::from(log.size()) >= threshold;
        self.rewrites.scheduled || !log.is_complete() || (rule_met && !rules_wait)
    }

    fn is_save_due(&self, config: &Config, keyspace: &Keyspace, rules_wait: bool) -> bool {
        let changes = keyspace.journal.dirty() - self.saved_dirty;
        let seconds = keyspace.monotonic_now().since(self.last_saved_at) / 1000;
        let rule_met = config
            .save
            .iter()
            .any(|rule| changes >= rule.changes.max(1) && seconds >= rule.seconds);
        // After a failed save writes are refused, so waiting for a rule could be for ever.
        let retry = self.saves.error.is_some() && !config.save.is_empty();
        self.saves.scheduled || retry || (rule_met && !rules_wait)
    }

    /// Notices if the append-only file has been deleted or moved, which makes a rewrite due. One
    /// that is running builds on the lost files, and is cancelled.
    pub fn check_log_files(&mut self) {
        if self.log.as_mut().is_some_and(Log::notice_lost_files) {
            self.cancel(Purpose::Rewrite);
        }
    }

    /// Brings everything that the log has recorded onto the disk.
    pub fn complete_log(
        &mut self,
        config: &Config,
        keyspace: &mut Keyspace,
    ) -> Result<(), FileError> {
        self.check_log_files();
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
        record.scheduled = false;
        record.last_attempt = keyspace.monotonic_now();
        if purpose != Purpose::Rewrite {
            return self.lock_snapshot(config, false);
        }
        keyspace.journal.forget_selection();
        let log = match &mut self.log {
            Some(log) => log,
            None => self.idle_log.insert(Log::open(config, false)?),
        };
        log.begin_rewrite()
    }

    fn count_fork(&mut self, began: Instant) {
        self.forks += 1;
        self.last_fork = began.elapsed();
    }

    fn fork(
        &mut self,
        purpose: Purpose,
        output: Staged,
        keyspace: &Keyspace,
    ) -> Result<(), FileError> {
        let mut writer = Writer::new(&output.file);
        let began = Instant::now();
        let child = Child::spawn(output.file.as_fd(), |server_lives| {
            save::write_snapshot(&mut writer, keyspace.databases(), keyspace.now(), None)?;
            // If the server has died, a newer one may have written the file since.
            if server_lives() { output.commit() } else { Ok(()) }
        });
        let child = child.doing("fork to write", &output.target)?;
        self.count_fork(began);
        self.job = Some(Job {
            child,
            output,
            purpose,
            started: keyspace.monotonic_now(),
            dirty: keyspace.journal.dirty(),
        });
        Ok(())
    }

    fn conclude(
        &mut self,
        purpose: Purpose,
        mut outcome: Result<(), FileError>,
        dirty: u64,
        keyspace: &Keyspace,
    ) -> Result<(), FileError> {
        let now = keyspace.monotonic_now();
        if purpose == Purpose::Rewrite {
            let mut idle_log = self.idle_log.take();
            if let Some(log) = self.log.as_mut().or(idle_log.as_mut()) {
                outcome = outcome
                    .and_then(|()| log.finish_rewrite())
                    .inspect_err(|error| log.abandon_rewrite(error));
            }
        } else if outcome.is_ok() {
            self.note_saved(keyspace);
            self.saved_dirty = dirty;
        }
        let what =
            if purpose == Purpose::Rewrite { "rewrite of the append-only file" } else { "save" };
        let record = self.record(purpose);
        record.last_seconds = Some(now.since(record.last_attempt) / 1000);
        record.error = outcome.as_ref().err().map(FileError::to_string);
        match &record.error {
            None => {
                record.completed += 1;
                record.failures = 0;
                tracing::info!("{what} done");
            }
            Some(error) => {
                record.last_attempt = now;
                record.failures = record.failures.saturating_add(1);
                tracing::error!("{what} failed: {error}");
            }
        }
        outcome
    }
}
