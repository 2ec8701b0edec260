//! From the keyspace to snapshots.

use std::io::{self, Write};
use std::path::Path;

use super::error::{Doing, FileError};
use super::files::Staged;
use crate::engine::set::View;
use crate::formats::rdb::Writer;
use crate::keyspace::{Database, Item};

pub const VERSION_FIELD: &[u8] = b"setd-ver";
pub const STREAM_DB_FIELD: &[u8] = b"repl-stream-db";
pub const PARTIAL_COPY_FIELD: &[u8] = b"setd-partial-copy";

/// What a snapshot tells a replica in its auxiliary fields.
#[derive(Clone, Copy, Debug, Default)]
pub struct ForReplica {
    /// The database that the stream after the snapshot is in.
    pub stream_db: usize,
    /// The writer follows a server that holds more than sets.
    pub is_partial: bool,
}

/// Allocates nothing, so a forked child can run it.
pub fn write_snapshot(
    writer: &mut Writer<impl Write>,
    databases: &[Database],
    now: i64,
    for_replica: Option<ForReplica>,
) -> io::Result<()> {
    writer.header()?;
    writer.aux(VERSION_FIELD, crate::VERSION.as_bytes())?;
    writer.aux(b"ctime", itoa::Buffer::new().format(now / 1000).as_bytes())?;
    if let Some(ForReplica { stream_db, is_partial }) = for_replica {
        writer.aux(STREAM_DB_FIELD, itoa::Buffer::new().format(stream_db).as_bytes())?;
        if is_partial {
            writer.aux(PARTIAL_COPY_FIELD, b"1")?;
        }
    }
    for (db, database) in databases.iter().enumerate().filter(|(_, database)| !database.is_empty())
    {
        writer.select_db(db as u64, database.len() as u64, database.expiry_count() as u64)?;
        for Item { key, expiry_time, live_view } in database.items() {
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

/// Writes a snapshot in this process. The caller holds the file's lock.
pub fn save_to(path: &Path, databases: &[Database], now: i64) -> Result<(), FileError> {
    let staged = Staged::create(path)?;
    write_snapshot(&mut Writer::new(&staged.file), databases, now, None)
        .and_then(|()| staged.commit())
        .doing("write", path)
}
