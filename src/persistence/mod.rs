//! Everything that setd keeps on disk: RDB snapshots, the append-only file (AOF), and a few small
//! state files.
//!
//! [`Persistence`] decides when to save a snapshot or rewrite the AOF. Both write an RDB file,
//! either in the server process or, as in Redis, in a forked child that sees a copy-on-write image
//! of the memory. `instance` owns it and polls it on each tick (the server's periodic timer).
//!
//! | File | Contents |
//! |---|---|
//! | `aof/` | The AOF: appending, syncing, rewriting and replaying |
//! | `save`, `load` | Convert between databases and RDB data |
//! | `child` | The forked process that writes an RDB snapshot |
//! | `transfer` | An RDB snapshot sent to a replica through a pipe |
//! | `position`, `role`, `partial_mark` | Replication state that survives a restart |
//! | `health` | Whether the files allow writes, and how far the AOF is synced |
//! | `files`, `error` | File locks, atomic replacement, and errors |
//! | `progress`, `cancellation` | Observe or stop a load from another thread |
//!
//! `docs/formats.md` specifies the files. This folder may use `keyspace`, `clients`, `cluster`,
//! `config`, `formats`, `engine` and `system`.

pub mod aof;
mod cancellation;
mod child;
mod error;
mod files;
mod health;
mod load;
mod partial_mark;
mod position;
mod progress;
mod role;
mod save;
mod transfer;

use std::os::fd::AsFd;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use aof::{Aof, ReceivedBase};
pub use cancellation::CancellationToken;
use child::{ForkedChild, Termination};
pub use error::{FileContext, FileError};
use files::StagedFile;
pub use files::{FileLock, IfLocked, parent_directory, scratch_file};
pub use health::DiskFault;
pub use load::{
    LoadOptions, LoadedRdb, SkippedTypes, decode_dump_payload, load_snapshot, load_snapshot_file,
};
use partial_mark::PartialCopyMarker;
pub use position::{FilesDigest, MAX_SAVED_BACKLOG, SavedReplicationPosition};
pub use progress::LoadProgress;
pub use role::NodeRole;
pub use save::{ReplicaAuxFields, save_to};
pub use transfer::{SnapshotTransfer, TransferChunk};

use crate::config::Config;
use crate::formats::rdb::RdbWriter;
use crate::keyspace::Keyspace;
use crate::system::clock::Monotonic;

/// The count of saved changes for an attempt that has failed or is a rewrite, where it is not used.
const NOTHING_SAVED: u64 = 0;

/// What an RDB file is being written for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SnapshotPurpose {
    /// The snapshot file, `dbfilename`.
    Save,
    /// The new base file of an AOF rewrite.
    Rewrite,
}

/// A save or rewrite that runs in a forked child. There is at most one, because a second child
/// would double the pages that copy-on-write duplicates.
struct BackgroundWrite {
    // Declared first, so that a drop kills the child before it removes the child's file.
    child: ForkedChild,
    output: StagedFile,
    purpose: SnapshotPurpose,
    started: Monotonic,
    /// The keyspace's count of changes at the fork. If the save succeeds, it includes that many.
    dirty: u64,
}

/// The status of the saves, or of the AOF rewrites, for INFO and for retries.
#[derive(Debug, Default)]
pub struct AttemptHistory {
    /// Whether one has been requested, and should start as soon as it can.
    pub scheduled: bool,
    /// The number of attempts that have succeeded.
    pub completed: u64,
    /// Why the last attempt failed, or `None` if it succeeded.
    pub error: Option<String>,
    /// The duration of the last attempt.
    pub last_seconds: Option<u64>,
    /// The number of consecutive failures.
    failures: u32,
    /// When the last attempt started or, if it failed, when it ended.
    last_attempt: Monotonic,
}

impl AttemptHistory {
    /// Returns true if another attempt may start. After failures there is an exponential backoff,
    /// from one second up to eight.
    fn may_retry(&self, now: Monotonic) -> bool {
        self.failures == 0 || now.since(self.last_attempt) >= 500 << self.failures.min(4)
    }
}

/// The server's persistence state: the open AOF, the running save or rewrite, and their statistics.
#[derive(Default)]
pub struct Persistence {
    /// The AOF, or `None` under `appendonly no`.
    pub aof: Option<Aof>,
    pub saves: AttemptHistory,
    pub rewrites: AttemptHistory,
    /// The time of the last save, for LASTSAVE, in Unix milliseconds.
    pub last_save: i64,
    /// The time of the last save on the monotonic clock, for the `save` rules.
    last_saved_at: Monotonic,
    /// The change journal's count of changes that the last snapshot includes.
    pub saved_dirty: u64,
    /// The progress of loading the files that the server starts from.
    pub load_progress: Arc<LoadProgress>,
    /// The number of child processes forked so far.
    pub forks: u64,
    /// How long the last `fork` call took.
    pub last_fork: Duration,
    /// The AOF while BGREWRITEAOF runs under `appendonly no`, when `aof` is `None`. Nothing is
    /// appended to it.
    idle_aof: Option<Aof>,
    /// Keeps other servers from writing the snapshot file. It is taken when first needed.
    snapshot_lock: Option<FileLock>,
    partial_mark: PartialCopyMarker,
    background: Option<BackgroundWrite>,
}

/// Returns the path of the RDB snapshot file.
pub fn snapshot_path(config: &Config) -> PathBuf {
    config.dir.join(&config.dbfilename)
}

impl Persistence {
    /// Returns the purpose and start time of the background save or rewrite, if one is running.
    pub fn running(&self) -> Option<(SnapshotPurpose, Monotonic)> {
        self.background.as_ref().map(|background| (background.purpose, background.started))
    }

    pub fn is_running(&self, purpose: SnapshotPurpose) -> bool {
        self.background.as_ref().is_some_and(|background| background.purpose == purpose)
    }

    /// Makes LASTSAVE and the `save` rules count from now. Called after a save and at startup.
    pub fn note_saved(&mut self, keyspace: &Keyspace) {
        self.last_save = keyspace.now();
        self.last_saved_at = keyspace.monotonic_now();
    }

    /// Kills the background child if it runs for `purpose`, and removes its unfinished file.
    pub fn cancel(&mut self, purpose: SnapshotPurpose) {
        self.background.take_if(|background| background.purpose == purpose);
        if purpose == SnapshotPurpose::Rewrite
            && let Some(mut aof) = self.idle_aof.take()
        {
            aof.abandon_rewrite(&FileError::RewriteOvertaken);
        }
    }

    /// Locks the snapshot file, unless this server holds the lock already, and returns its path.
    pub fn lock_snapshot(
        &mut self,
        config: &Config,
        if_locked: IfLocked,
    ) -> Result<PathBuf, FileError> {
        let path = snapshot_path(config);
        if self.snapshot_lock.is_none() {
            self.snapshot_lock = Some(FileLock::acquire(&path, if_locked)?);
            StagedFile::remove_leftover(&path);
        }
        Ok(path)
    }

    /// Saves or rewrites in this process, and blocks until that is done. A background child with
    /// the same purpose is cancelled first.
    pub fn run_in_foreground(
        &mut self,
        purpose: SnapshotPurpose,
        config: &Config,
        keyspace: &mut Keyspace,
    ) -> Result<(), FileError> {
        self.cancel(purpose);
        let target = self.begin_attempt(purpose, config, keyspace);
        let written = target.and_then(|path| save_to(&path, keyspace.databases(), keyspace.now()));
        self.finish_attempt(purpose, written, keyspace.journal.change_count(), keyspace)
    }

    /// Starts a save or rewrite in a forked child. No other one may be running.
    pub fn start_in_background(
        &mut self,
        purpose: SnapshotPurpose,
        config: &Config,
        keyspace: &mut Keyspace,
    ) -> Result<(), FileError> {
        let staged = self
            .begin_attempt(purpose, config, keyspace)
            .and_then(|path| StagedFile::create(&path));
        let started = staged.and_then(|staged| self.fork(purpose, staged, keyspace));
        started.or_else(|error| self.finish_attempt(purpose, Err(error), NOTHING_SAVED, keyspace))
    }

    /// Starts an RDB snapshot for one replica. The replica sets its pace, so it has a child of its
    /// own and does not count as the background save or rewrite.
    pub fn start_transfer(
        &mut self,
        keyspace: &mut Keyspace,
        fields: ReplicaAuxFields,
    ) -> Result<SnapshotTransfer, FileError> {
        // The replica reads the stream from here on, so the next command needs a SELECT.
        keyspace.journal.forget_selected_db();
        let began = Instant::now();
        let transfer = SnapshotTransfer::start(keyspace, fields)?;
        self.count_fork(began);
        Ok(transfer)
    }

    /// Records the outcome of the background save or rewrite, if its child has exited.
    pub fn poll(&mut self, keyspace: &Keyspace) {
        let Some(termination) =
            self.background.as_mut().and_then(|background| background.child.poll())
        else {
            return;
        };
        let Some(background) = self.background.take() else { return };
        let outcome = match termination {
            Termination::Finished(written) => {
                written.file_context("write", &background.output.target)
            }
            Termination::Signalled(signal) => Err(FileError::WriterKilled(signal)),
        };
        let _ = self.finish_attempt(background.purpose, outcome, background.dirty, keyspace);
    }

    /// Brings the files up to date after a full sync has replaced the data with a primary's.
    ///
    /// Schedules a save if there are `save` rules, and restarts the AOF from `base`, which holds
    /// the same data. If `base` is an error, writes are refused until the AOF has been rewritten.
    pub fn reset_after_full_sync(
        &mut self,
        base: Result<ReceivedBase, FileError>,
        config: &Config,
        keyspace: &mut Keyspace,
    ) {
        self.saves.scheduled |= !config.save.is_empty();
        self.cancel(SnapshotPurpose::Rewrite);
        let Some(aof) = &mut self.aof else { return };
        aof.invalidate();
        let renamed = base.and_then(|base| {
            base.rename_to(&self.begin_attempt(SnapshotPurpose::Rewrite, config, keyspace)?)
        });
        let _ = self.finish_attempt(SnapshotPurpose::Rewrite, renamed, NOTHING_SAVED, keyspace);
    }

    /// Returns true if an earlier run recorded that the data is a partial copy: a replica's data
    /// without the keys of other types that its primary holds.
    pub fn read_partial_mark(&mut self, config: &Config) -> bool {
        self.partial_mark.read(config)
    }

    /// Records on disk whether the data is a partial copy. Call it regularly, to retry after a
    /// failure.
    pub fn store_partial_mark(&mut self, config: &Config, is_partial: bool) {
        self.partial_mark.store(config, is_partial);
    }

    /// Starts a rewrite or a save in the background if one is due and none is running.
    ///
    /// With `defer_rules`, the `save` and `auto-aof-rewrite-*` rules are ignored. Only work that
    /// was requested, or is needed before writes can be accepted, starts then.
    pub fn start_if_due(&mut self, config: &Config, keyspace: &mut Keyspace, defer_rules: bool) {
        let now = keyspace.monotonic_now();
        if self.background.is_none()
            && self.is_rewrite_due(config, defer_rules)
            && self.rewrites.may_retry(now)
        {
            let _ = self.start_in_background(SnapshotPurpose::Rewrite, config, keyspace);
        }
        if self.background.is_none()
            && self.is_save_due(config, keyspace, defer_rules)
            && self.saves.may_retry(now)
        {
            let _ = self.start_in_background(SnapshotPurpose::Save, config, keyspace);
        }
    }

    fn is_rewrite_due(&self, config: &Config, defer_rules: bool) -> bool {
        let Some(aof) = &self.aof else { return self.rewrites.scheduled };
        let percentage = u128::from(config.auto_aof_rewrite_percentage);
        let threshold = u128::from(aof.base_size) * (100 + percentage) / 100;
        let rule_met = percentage > 0
            && aof.size() > config.auto_aof_rewrite_min_size.max(aof.base_size)
            && u128::from(aof.size()) >= threshold;
        // An incomplete AOF does not replay to the present data, and only a rewrite mends that.
        self.rewrites.scheduled || !aof.is_complete() || (rule_met && !defer_rules)
    }

    fn is_save_due(&self, config: &Config, keyspace: &Keyspace, defer_rules: bool) -> bool {
        let changes = keyspace.journal.change_count() - self.saved_dirty;
        let seconds = keyspace.monotonic_now().since(self.last_saved_at) / 1000;
        let rule_met = config
            .save
            .iter()
            .any(|rule| changes >= rule.changes.max(1) && seconds >= rule.seconds);
        // A failed save is retried regardless of the rules. Writes are refused after it, so a
        // rule's count of changes might never be reached.
        let retry = self.saves.error.is_some() && !config.save.is_empty();
        self.saves.scheduled || retry || (rule_met && !defer_rules)
    }

    /// Checks whether the AOF's files have been deleted or moved, which makes a rewrite due. A
    /// running rewrite builds on the lost files, so it is cancelled.
    pub fn check_aof_files(&mut self) {
        if self.aof.as_mut().is_some_and(Aof::notice_lost_files) {
            self.cancel(SnapshotPurpose::Rewrite);
        }
    }

    /// Makes everything that the AOF has recorded durable: by an fsync if the AOF is complete (its
    /// files and buffer replay to the present data), and otherwise by a rewrite in this process.
    pub fn make_aof_durable(
        &mut self,
        config: &Config,
        keyspace: &mut Keyspace,
    ) -> Result<(), FileError> {
        self.check_aof_files();
        match &mut self.aof {
            None => Ok(()),
            Some(aof) if aof.is_complete() => aof.flush_and_sync(),
            Some(_) => self.run_in_foreground(SnapshotPurpose::Rewrite, config, keyspace),
        }
    }

    /// Switches the AOF off: cancels any rewrite, and writes and syncs what is buffered.
    pub fn close_aof(&mut self) {
        self.cancel(SnapshotPurpose::Rewrite);
        self.rewrites.scheduled = false;
        if let Some(mut aof) = self.aof.take() {
            let _ = aof.flush_and_sync();
        }
    }

    fn history_mut(&mut self, purpose: SnapshotPurpose) -> &mut AttemptHistory {
        if purpose == SnapshotPurpose::Rewrite { &mut self.rewrites } else { &mut self.saves }
    }

    /// Notes the start of an attempt, locks the snapshot file or begins the AOF rewrite, and
    /// returns the path of the RDB file to write.
    fn begin_attempt(
        &mut self,
        purpose: SnapshotPurpose,
        config: &Config,
        keyspace: &mut Keyspace,
    ) -> Result<PathBuf, FileError> {
        let history = self.history_mut(purpose);
        history.scheduled = false;
        history.last_attempt = keyspace.monotonic_now();
        if purpose != SnapshotPurpose::Rewrite {
            return self.lock_snapshot(config, IfLocked::Fail);
        }
        // A new incremental file begins here, so the next command needs a SELECT.
        keyspace.journal.forget_selected_db();
        let aof = match &mut self.aof {
            Some(aof) => aof,
            None => self.idle_aof.insert(Aof::open(config, IfLocked::Fail)?),
        };
        aof.begin_rewrite()
    }

    fn count_fork(&mut self, began: Instant) {
        self.forks += 1;
        self.last_fork = began.elapsed();
    }

    /// Forks the child that writes `output` and renames it into place.
    fn fork(
        &mut self,
        purpose: SnapshotPurpose,
        output: StagedFile,
        keyspace: &Keyspace,
    ) -> Result<(), FileError> {
        let mut writer = RdbWriter::new(&output.file);
        let began = Instant::now();
        let child = ForkedChild::spawn(output.file.as_fd(), |is_server_alive| {
            save::write_snapshot(&mut writer, keyspace.databases(), keyspace.now(), None)?;
            // If the server has died, a new server may have written the file since, and the child
            // must not replace it.
            if is_server_alive() { output.commit() } else { Ok(()) }
        });
        let child = child.file_context("fork to write", &output.target)?;
        self.count_fork(began);
        self.background = Some(BackgroundWrite {
            child,
            output,
            purpose,
            started: keyspace.monotonic_now(),
            dirty: keyspace.journal.change_count(),
        });
        Ok(())
    }

    /// Ends an attempt: finishes or abandons a rewrite, updates the statistics and logs the
    /// outcome. `dirty` is the count of changes that a saved snapshot includes.
    fn finish_attempt(
        &mut self,
        purpose: SnapshotPurpose,
        mut outcome: Result<(), FileError>,
        dirty: u64,
        keyspace: &Keyspace,
    ) -> Result<(), FileError> {
        let now = keyspace.monotonic_now();
        if purpose == SnapshotPurpose::Rewrite {
            let mut idle_aof = self.idle_aof.take();
            if let Some(aof) = self.aof.as_mut().or(idle_aof.as_mut()) {
                outcome = outcome
                    .and_then(|()| aof.finish_rewrite())
                    .inspect_err(|error| aof.abandon_rewrite(error));
            }
        } else if outcome.is_ok() {
            self.note_saved(keyspace);
            self.saved_dirty = dirty;
        }
        let what = if purpose == SnapshotPurpose::Rewrite {
            "rewrite of the append-only file"
        } else {
            "save"
        };
        let history = self.history_mut(purpose);
        history.last_seconds = Some(now.since(history.last_attempt) / 1000);
        history.error = outcome.as_ref().err().map(FileError::to_string);
        match &history.error {
            None => {
                history.completed += 1;
                history.failures = 0;
                tracing::info!("{what} done");
            }
            Some(error) => {
                history.last_attempt = now;
                history.failures = history.failures.saturating_add(1);
                tracing::error!("{what} failed: {error}");
            }
        }
        outcome
    }
}
