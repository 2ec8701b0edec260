//! From snapshots and DUMP payloads to the keyspace.

use std::collections::BTreeMap;
use std::fmt;
use std::fs::File;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::Arc;

use super::cancellation::CancellationToken;
use super::error::FileError;
use super::progress::{Meter, Progress};
use super::save::{ForReplica, PARTIAL_COPY_FIELD, STREAM_DB_FIELD, VERSION_FIELD};
use crate::engine::set::{Aim, BATCH, IntsetView, Loader, Member, Policy, Set, Width};
use crate::formats::rdb::{self, Cause, DumpError, Members, Rejected, SetHeader, Sink};
use crate::formats::text::quoted_path;
use crate::formats::text::{Quoted, brief, parse_integer};
use crate::keyspace::{Database, LastUse, Value};

#[derive(Clone, Debug)]
pub struct LoadOptions {
    pub databases: usize,
    pub policy: Policy,
    pub now: i64,
    /// What each key starts with.
    pub last_use: LastUse,
    /// Whether other data types are counted and passed over, or stop the load.
    pub skip_foreign: bool,
    pub meter: Arc<Meter>,
    pub cancellation: CancellationToken,
}

/// A whole snapshot, not yet in any keyspace.
#[derive(Debug, Default)]
pub struct Snapshot {
    pub databases: Vec<Database>,
    pub skipped: Skipped,
    pub for_replica: ForReplica,
    pub is_by_setd: bool,
    /// The rest of the file is commands.
    pub begins_a_log: bool,
    /// Up to and with the checksum.
    pub len: u64,
}

/// How many of each other type were passed over.
#[derive(Debug, Default)]
pub struct Skipped(pub BTreeMap<&'static str, u64>);

impl fmt::Display for Skipped {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let counts: Vec<_> = self.0.iter().map(|(kind, count)| format!("{count} {kind}")).collect();
        out.write_str(&counts.join(", "))
    }
}

/// Reads from the file's position on. `path` only names it.
pub fn load_snapshot(
    file: &File,
    path: &Path,
    options: LoadOptions,
) -> Result<Snapshot, FileError> {
    let file_len = file.metadata().map_or(0, |facts| facts.len());
    let source = options.cancellation.guard(file);
    let mut loading = Loading::new(options);
    loading.progress = Some(Progress::new(quoted_path(path), file_len, &loading.options.meter));
    loading.snapshot.databases.resize_with(loading.options.databases, Database::default);
    let len = rdb::read(source, &mut loading).map(|summary| summary.len).map_err(|error| {
        let cause = explain(&error.cause, loading.writer.as_deref());
        FileError::Unreadable { path: path.to_owned(), offset: error.offset, cause }
    })?;
    loading.progress(len);
    let mut next = [0];
    let has_more = file.read_exact_at(&mut next, len).is_ok();
    let begins_a_log = has_more && (loading.is_preamble || matches!(&next, b"*" | b"#"));
    Ok(Snapshot { len, begins_a_log, ..loading.snapshot })
}

fn explain(cause: &Cause, writer: Option<&str>) -> String {
    if !matches!(cause, Cause::UnknownRecord { .. }) {
        return cause.to_string();
    }
    format!(
        "{cause}, written by {}. Unless the snapshot is damaged, it holds a type that setd {} cannot \
         step over: use a later setd, or delete those keys on a copy of that server and take the \
         data from the copy, or copy the sets with SSCAN and SADD",
        writer.unwrap_or("a server that does not give its version"),
        crate::VERSION
    )
}

/// Reads a file that should be one snapshot and nothing more.
pub fn load_snapshot_file(
    file: &File,
    path: &Path,
    options: LoadOptions,
) -> Result<Snapshot, FileError> {
    let snapshot = load_snapshot(file, path, options)?;
    if snapshot.begins_a_log {
        let cause = "commands follow the snapshot, so it is an append-only file; name it in \
                     appendfilename and set appendonly yes, or convert it with `setd import`";
        let path = path.to_owned();
        let offset = snapshot.len;
        return Err(FileError::Unreadable { path, offset, cause: cause.into() });
    }
    warn_of_rest(file, path, &snapshot);
    Ok(snapshot)
}

pub(super) fn warn_of_rest(file: &File, path: &Path, snapshot: &Snapshot) {
    let rest = file.metadata().map_or(0, |facts| facts.len().saturating_sub(snapshot.len));
    if rest > 0 {
        tracing::warn!(
            "{} has {rest} bytes after its snapshot, which are ignored",
            quoted_path(path)
        );
    }
}

pub fn restore(payload: &[u8], policy: Policy) -> Result<Value, DumpError> {
    let mut loading = Loading::new(LoadOptions {
        databases: 1,
        policy,
        now: 0,
        last_use: LastUse::default(),
        skip_foreign: true,
        meter: Arc::default(),
        cancellation: CancellationToken::default(),
    });
    rdb::read_dump(payload, &mut loading)?;
    Ok(loading.value)
}

struct Loading {
    options: LoadOptions,
    /// Has no databases when a DUMP payload is read: its one set stays in `value`.
    snapshot: Snapshot,
    progress: Option<Progress>,
    /// The name and version of the server that wrote it.
    writer: Option<String>,
    is_preamble: bool,
    db: usize,
    key: Vec<u8>,
    value: Value,
    /// While a list of members is coming in.
    loader: Option<Loader>,
    /// Gathered, so that their cache misses overlap: where each name lies, and its deadline.
    expiries: Vec<(Range<usize>, i64)>,
    expiry_names: Vec<u8>,
}

impl Loading {
    fn new(options: LoadOptions) -> Self {
        Self {
            options,
            snapshot: Snapshot::default(),
            progress: None,
            writer: None,
            is_preamble: false,
            db: 0,
            key: Vec::new(),
            value: Value::default(),
            loader: None,
            expiries: Vec::new(),
            expiry_names: Vec::new(),
        }
    }

    fn reject(&self, cause: impl fmt::Display) -> Rejected {
        Rejected(format!("{cause} in key {}", Quoted(&self.key[..self.key.len().min(128)])))
    }

    fn end_members(&mut self) -> Result<(), Rejected> {
        if let Some(loader) = self.loader.take() {
            self.value.set = loader.finish().map_err(|duplicate| self.reject(duplicate))?;
        }
        Ok(())
    }

    fn apply_expiries(&mut self) -> Result<(), Rejected> {
        if self.expiries.is_empty() {
            return Ok(());
        }
        let set = self.value.set.view();
        let names = self.expiries.iter().map(|(name, _)| &self.expiry_names[name.clone()]);
        set.prefetch(names.clone(), Aim::Find);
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

impl Sink for Loading {
    fn begin_set(&mut self, header: SetHeader<'_>) -> Result<(), Rejected> {
        self.db = self.check_db(header.db)?;
        header.key.clone_into(&mut self.key);
        self.value.expiry_time = header.expires_at_ms;
        match header.members {
            Members::Intset { width, bytes } => {
                self.value.set = Set::from_intset(
                    IntsetView { width: Width::of_bytes(width), bytes },
                    &self.options.policy,
                );
            }
            Members::Listed { announced } => {
                self.loader = Some(Loader::new(announced, self.options.policy))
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
        let place = match key {
            [] => String::new(),
            _ => format!(" (key {} in database {db})", Quoted(&key[..key.len().min(128)])),
        };
        Err(Rejected(format!(
            "it holds data of type {kind}{place}, and setd stores only sets; \
             `setd import SOURCE DEST.rdb` copies the sets out"
        )))
    }

    fn aux(&mut self, name: &[u8], value: &[u8]) -> Result<(), Rejected> {
        let writer = |product: &str| Some(format!("{product} {}", brief(value).escape_ascii()));
        match name {
            STREAM_DB_FIELD => {
                let db = parse_integer(value).and_then(|db| usize::try_from(db).ok());
                self.snapshot.for_replica.stream_db = db.unwrap_or_default();
            }
            PARTIAL_COPY_FIELD => self.snapshot.for_replica.is_partial = true,
            VERSION_FIELD => {
                self.snapshot.is_by_setd = true;
                self.writer = writer("setd");
            }
            b"valkey-ver" => self.writer = writer("Valkey"),
            b"redis-ver" if self.writer.is_none() => self.writer = writer("Redis"),
            b"aof-preamble" | b"aof-base" => self.is_preamble = value == b"1",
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
