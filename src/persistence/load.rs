//! Builds databases from an RDB snapshot, or one value from a DUMP payload.
//!
//! `formats::rdb` parses the bytes. This file is the [`Sink`] (the receiver of the parser's
//! callbacks) that builds the sets and checks what the parser cannot: duplicate keys and members,
//! database numbers and expiry times. It touches no live keyspace, so it can run on another thread,
//! and a failed load changes nothing.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use super::cancellation::CancellationToken;
use super::error::FileError;
use super::progress::{FileProgress, LoadProgress};
use super::save::{PARTIAL_COPY_FIELD, ReplicaAuxFields, STREAM_DB_FIELD, VERSION_FIELD};
use crate::engine::set::{BATCH, IntsetView, LookupIntent, Member, Policy, Set, SetLoader, Width};
use crate::formats::rdb::{self, DumpError, RdbErrorCause, RdbMembers, Rejected, SetHeader, Sink};
use crate::formats::text::quoted_path;
use crate::formats::text::{Quoted, parse_integer, truncate_name};
use crate::keyspace::{Database, UsageStamp, Value};

/// The settings for loading an RDB snapshot or replaying an AOF.
#[derive(Clone, Debug)]
pub struct LoadOptions {
    /// The configured number of databases. A key in a database beyond them fails the load.
    pub databases: usize,
    /// The limits that choose each set's encoding.
    pub policy: Policy,
    /// The current time in Unix milliseconds.
    pub now: i64,
    /// The LRU or LFU state that each key starts with.
    pub last_use: UsageStamp,
    /// If true, data of types other than sets is counted and skipped. If false, it fails the load.
    pub skip_foreign: bool,
    /// Receives the number of bytes loaded.
    pub progress: Arc<LoadProgress>,
    pub cancellation: CancellationToken,
}

/// The contents of an RDB snapshot that has been loaded and is not yet installed in a keyspace.
#[derive(Debug, Default)]
pub struct LoadedRdb {
    pub databases: Vec<Database>,
    /// What was left out because it is not a set.
    pub skipped: SkippedTypes,
    pub for_replica: ReplicaAuxFields,
    /// Whether setd wrote the snapshot, rather than Redis or Valkey.
    pub is_by_setd: bool,
    /// Whether commands follow the snapshot, which makes it the RDB preamble of an AOF.
    pub is_aof_preamble: bool,
    /// The snapshot's length in bytes, including the checksum.
    pub len: u64,
}

/// The number of values that were skipped because they are not sets, by type name.
#[derive(Debug, Default)]
pub struct SkippedTypes(pub BTreeMap<&'static str, u64>);

impl fmt::Display for SkippedTypes {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts: Vec<_> = self.0.iter().map(|(kind, count)| format!("{count} {kind}")).collect();
        out.write_str(&counts.join(", "))
    }
}

/// Loads an RDB snapshot from the current position of `file`. `path` is used only in messages.
pub fn load_snapshot(
    file: &File,
    path: &Path,
    options: LoadOptions,
) -> Result<LoadedRdb, FileError> {
    let file_len = file.metadata().map_or(0, |metadata| metadata.len());
    let source = options.cancellation.guard(file);
    let mut builder = DatabaseBuilder::new(options);
    builder.progress =
        Some(FileProgress::new(quoted_path(path), file_len, &builder.options.progress));
    builder.snapshot.databases.resize_with(builder.options.databases, Database::default);
    let len = rdb::read(source, &mut builder).map(|summary| summary.len).map_err(|error| {
        let cause = explain(&error.cause, builder.written_by.as_deref());
        FileError::Unreadable { path: path.to_owned(), offset: error.offset, cause }
    })?;
    builder.progress(len);
    // In an AOF, a command (`*`) or an annotation (`#`) follows the snapshot.
    let mut next = [0];
    let has_more = file.read_exact_at(&mut next, len).is_ok();
    let is_aof_preamble = has_more && (builder.declares_preamble || matches!(&next, b"*" | b"#"));
    Ok(LoadedRdb { len, is_aof_preamble, ..builder.snapshot })
}

/// Returns the message for a read error, with advice if a record type is unknown. `written_by` is
/// the name and version of the server that wrote the snapshot.
fn explain(cause: &RdbErrorCause, written_by: Option<&str>) -> String {
    if !matches!(cause, RdbErrorCause::UnknownRecord { .. }) {
        return cause.to_string();
    }
    format!(
        "{cause}, written by {}. Unless the snapshot is damaged, it holds a type that setd {} cannot \
         step over: use a later setd, or delete those keys on a copy of that server and take the \
         data from the copy, or copy the sets with SSCAN and SADD",
        written_by.unwrap_or("a server that does not give its version"),
        crate::VERSION
    )
}

/// Loads a file that should hold one RDB snapshot and nothing else. Commands after the snapshot are
/// an error, and other trailing bytes cause a warning.
pub fn load_snapshot_file(
    file: &File,
    path: &Path,
    options: LoadOptions,
) -> Result<LoadedRdb, FileError> {
    let snapshot = load_snapshot(file, path, options)?;
    if snapshot.is_aof_preamble {
        let cause = "commands follow the snapshot, so it is an append-only file; name it in \
                     appendfilename and set appendonly yes, or convert it with `setd import`";
        let path = path.to_owned();
        let offset = snapshot.len;
        return Err(FileError::Unreadable { path, offset, cause: cause.into() });
    }
    warn_of_trailing_bytes(file, path, &snapshot);
    Ok(snapshot)
}

/// Logs a warning if `file` has bytes after the end of `snapshot`.
pub(super) fn warn_of_trailing_bytes(file: &File, path: &Path, snapshot: &LoadedRdb) {
    let rest = file.metadata().map_or(0, |metadata| metadata.len().saturating_sub(snapshot.len));
    if rest > 0 {
        tracing::warn!(
            "{} has {rest} bytes after its snapshot, which are ignored",
            quoted_path(path)
        );
    }
}

/// Decodes a DUMP payload into a set with its members' expiry times, for RESTORE.
pub fn decode_dump_payload(payload: &[u8], policy: Policy) -> Result<Value, DumpError> {
    // No key is inserted, so the time and the usage stamp are placeholders.
    let mut builder = DatabaseBuilder::new(LoadOptions {
        databases: 1,
        policy,
        now: 0,
        last_use: UsageStamp::default(),
        skip_foreign: true,
        progress: Arc::default(),
        cancellation: CancellationToken::default(),
    });
    rdb::read_dump(payload, &mut builder)?;
    Ok(builder.value)
}

/// The [`Sink`] that builds sets and inserts them into new databases.
struct DatabaseBuilder {
    options: LoadOptions,
    /// The result so far. It has no databases when a DUMP payload is read, whose one set stays in
    /// `value`.
    snapshot: LoadedRdb,
    progress: Option<FileProgress>,
    /// The name and version of the server that wrote the snapshot.
    written_by: Option<String>,
    /// Whether an auxiliary field says that the snapshot is the start of an AOF.
    declares_preamble: bool,
    /// The database of the set that is being read.
    db: usize,
    /// The key of the set that is being read.
    key: Vec<u8>,
    /// The set that is being read.
    value: Value,
    /// Builds the set while its members arrive one by one.
    loader: Option<SetLoader>,
    /// Expiry times that are not yet applied, each with its member's range in `expiry_names`. They
    /// are applied in batches so that their cache misses overlap.
    expiries: Vec<(Range<usize>, i64)>,
    /// The concatenated members of `expiries`.
    expiry_names: Vec<u8>,
}

impl DatabaseBuilder {
    fn new(options: LoadOptions) -> Self {
        Self {
            options,
            snapshot: LoadedRdb::default(),
            progress: None,
            written_by: None,
            declares_preamble: false,
            db: 0,
            key: Vec::new(),
            value: Value::default(),
            loader: None,
            expiries: Vec::new(),
            expiry_names: Vec::new(),
        }
    }

    /// Returns an error that gives `cause` and names the current key.
    fn reject(&self, cause: impl fmt::Display) -> Rejected {
        Rejected(format!("{cause} in key {}", Quoted(&self.key[..self.key.len().min(128)])))
    }

    /// Finishes building the current set, unless that is done already. Fails on a duplicate member.
    fn end_members(&mut self) -> Result<(), Rejected> {
        if let Some(loader) = self.loader.take() {
            self.value.set = loader.finish().map_err(|duplicate| self.reject(duplicate))?;
        }
        Ok(())
    }

    /// Applies the batch of expiry times to the current set.
    fn apply_expiries(&mut self) -> Result<(), Rejected> {
        if self.expiries.is_empty() {
            return Ok(());
        }
        let set = self.value.set.view();
        let names = self.expiries.iter().map(|(name, _)| &self.expiry_names[name.clone()]);
        set.prefetch(names.clone(), LookupIntent::Find);
        self.value.live_view().prefetch_expiries(names.clone().map(Member::parse));
        for (member, (_, at_ms)) in names.map(Member::parse).zip(&self.expiries) {
            if !set.contains(member) {
                return Err(self.reject("a deadline belongs to no member"));
            }
            self.value.member_expiries.set(set, member, Some(*at_ms));
        }
        self.expiries.clear();
        self.expiry_names.clear();
        Ok(())
    }

    fn check_db(&self, db: u64) -> Result<usize, Rejected> {
        let configured = self.options.databases;
        let known = usize::try_from(db).ok().filter(|&db| db < configured);
        known.ok_or_else(|| {
            Rejected(format!("it uses database {db}, but `databases` is {configured}"))
        })
    }
}

impl Sink for DatabaseBuilder {
    fn begin_set(&mut self, header: SetHeader<'_>) -> Result<(), Rejected> {
        self.db = self.check_db(header.db)?;
        header.key.clone_into(&mut self.key);
        self.value.expiry_time = header.expires_at_ms;
        match header.members {
            RdbMembers::Intset { width, bytes } => {
                self.value.set = Set::from_intset(
                    IntsetView { width: Width::of_bytes(width), bytes },
                    &self.options.policy,
                );
            }
            RdbMembers::Listed { announced } => {
                self.loader = Some(SetLoader::new(announced, self.options.policy))
            }
        }
        Ok(())
    }

    #[inline]
    fn member(&mut self, member: Member<'_>) -> Result<(), Rejected> {
        if let Some(loader) = &mut self.loader {
            loader.push(member);
        }
        Ok(())
    }

    fn member_expiry(&mut self, member: Member<'_>, at_ms: i64) -> Result<(), Rejected> {
        self.end_members()?;
        if !(0..=crate::engine::expiry::MAX_MEMBER_EXPIRY).contains(&at_ms) {
            return Err(self.reject("a member's deadline is out of range"));
        }
        let names = &mut self.expiry_names;
        let start = names.len();
        member.with_bytes(|bytes| names.extend_from_slice(bytes));
        self.expiries.push((start..names.len(), at_ms));
        if self.expiries.len() == BATCH { self.apply_expiries() } else { Ok(()) }
    }

    fn end_set(&mut self) -> Result<(), Rejected> {
        self.end_members()?;
        self.apply_expiries()?;
        // For a DUMP payload there is no database, and the set stays in `value`.
        let Some(database) = self.snapshot.databases.get_mut(self.db) else { return Ok(()) };
        let inserted =
            database.insert(&self.key, std::mem::take(&mut self.value), self.options.last_use);
        inserted.map_err(|_| self.reject("a second set is stored"))
    }

    fn foreign(&mut self, db: u64, key: &[u8], kind: &'static str) -> Result<(), Rejected> {
        if self.options.skip_foreign {
            *self.snapshot.skipped.0.entry(kind).or_default() += 1;
            return Ok(());
        }
        let location = match key {
            [] => String::new(),
            _ => format!(" (key {} in database {db})", Quoted(&key[..key.len().min(128)])),
        };
        Err(Rejected(format!(
            "it holds data of type {kind}{location}, and setd stores only sets; \
             `setd import SOURCE DEST.rdb` copies the sets out"
        )))
    }

    fn aux(&mut self, name: &[u8], value: &[u8]) -> Result<(), Rejected> {
        let with_version =
            |product: &str| Some(format!("{product} {}", truncate_name(value).escape_ascii()));
        match name {
            STREAM_DB_FIELD => {
                let db = parse_integer(value).and_then(|db| usize::try_from(db).ok());
                self.snapshot.for_replica.stream_db = db.unwrap_or_default();
            }
            PARTIAL_COPY_FIELD => self.snapshot.for_replica.is_partial = true,
            VERSION_FIELD => {
                self.snapshot.is_by_setd = true;
                self.written_by = with_version("setd");
            }
            b"valkey-ver" => self.written_by = with_version("Valkey"),
            b"redis-ver" if self.written_by.is_none() => self.written_by = with_version("Redis"),
            b"aof-preamble" | b"aof-base" => self.declares_preamble = value == b"1",
            _ => {}
        }
        Ok(())
    }

    fn progress(&mut self, offset: u64) {
        if let Some(progress) = &mut self.progress {
            progress.reached(offset);
        }
    }
}
