//! Writes the keyspace's databases as an RDB snapshot.
//!
//! Saves, AOF base files and snapshots for replicas all go through [`write_snapshot`].
//! `formats::rdb` encodes the bytes.

use std::io::{self, Write};
use std::path::Path;

use super::error::{FileContext, FileError};
use super::files::StagedFile;
use crate::engine::set::View;
use crate::formats::rdb::RdbWriter;
use crate::keyspace::{Database, KeyRecord};

/// The auxiliary field that holds the version of the setd that wrote the snapshot.
pub const VERSION_FIELD: &[u8] = b"setd-ver";
/// The auxiliary field for [`ReplicaAuxFields::stream_db`].
pub const STREAM_DB_FIELD: &[u8] = b"repl-stream-db";
/// The auxiliary field that is present if [`ReplicaAuxFields::is_partial`] is true.
pub const PARTIAL_COPY_FIELD: &[u8] = b"setd-partial-copy";

/// The auxiliary fields that a snapshot carries only when it is sent to a replica.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReplicaAuxFields {
    /// The database that the replication stream has selected where it continues after the snapshot.
    pub stream_db: usize,
    /// Whether the writer is a partial copy: it replicates from a server that holds more than sets.
    pub is_partial: bool,
}

/// Writes all `databases` as one snapshot, including expired keys and members that are not yet
/// deleted. `now` is in Unix milliseconds. Allocates nothing, so a forked child can call it.
pub fn write_snapshot(
    writer: &mut RdbWriter<impl Write>,
    databases: &[Database],
    now: i64,
    for_replica: Option<ReplicaAuxFields>,
) -> io::Result<()> {
    writer.header()?;
    writer.aux(VERSION_FIELD, crate::VERSION.as_bytes())?;
    writer.aux(b"ctime", itoa::Buffer::new().format(now / 1000).as_bytes())?;
    if let Some(ReplicaAuxFields { stream_db, is_partial }) = for_replica {
        writer.aux(STREAM_DB_FIELD, itoa::Buffer::new().format(stream_db).as_bytes())?;
        if is_partial {
            writer.aux(PARTIAL_COPY_FIELD, b"1")?;
        }
    }
    for (db, database) in databases.iter().enumerate().filter(|(_, database)| !database.is_empty())
    {
        writer.select_db(db as u64, database.len() as u64, database.expiry_count() as u64)?;
        for KeyRecord { key, expiry_time, live_view } in database.key_records() {
            match live_view.stored() {
                View::Intset(intset) => {
                    writer.intset(key, expiry_time, intset.width.bytes(), intset.bytes)?
                }
                set => {
                    writer.begin_set(key, expiry_time, set.len() as u64)?;
                    writer.members(set)?;
                }
            }
            if live_view.expiry_count() > 0 {
                writer.member_expiries(live_view.all_expiries())?;
            }
        }
    }
    writer.finish()
}

/// Writes a snapshot in this process, and atomically replaces the file at `path` with it. The
/// caller must hold the file's lock.
pub fn save_to(path: &Path, databases: &[Database], now: i64) -> Result<(), FileError> {
    let staged = StagedFile::create(path)?;
    write_snapshot(&mut RdbWriter::new(&staged.file), databases, now, None)
        .and_then(|()| staged.commit())
        .file_context("write", path)
}
