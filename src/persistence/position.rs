//! The position file, which records the replication ID and offset that the data files correspond
//! to.
//!
//! The server writes it at shutdown and consumes it at startup, so that replication can go on with
//! a partial resynchronisation instead of a full sync. It holds no data: losing it only costs that
//! full sync. The file is `<dbfilename>.position`:
//!
//! ```text
//! setd-position 1 <id> <offset> <db> <own|upstream> <sure|doubtful> <backlog length> <digest>..\n
//! <the last bytes of the replication backlog>
//! ```
//!
//! `own|upstream` is [`SavedReplicationPosition::is_upstream`], and `doubtful` stands for
//! [`SavedReplicationPosition::may_lack_expiries`]. Each digest identifies the RDB snapshot or the
//! AOF as it was at shutdown, so that the position is never applied to other data.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use sha1_smol::Sha1;

use super::error::FileError;
use super::files;
use super::snapshot_path;
use crate::config::Config;

/// The maximum number of backlog bytes in the file. Writing more would delay the shutdown.
pub const MAX_SAVED_BACKLOG: usize = 16 << 20;
/// The maximum length of the file's first line, in bytes.
const MAX_HEADER: usize = 1024;

/// The contents of the position file.
pub struct SavedReplicationPosition {
    /// The replication ID.
    pub id: String,
    /// The replication offset that the data has reached.
    pub offset: u64,
    /// The database that the replication stream has selected at `offset`.
    pub stream_db: usize,
    /// Whether the position is in a primary's stream that this server applied without passing it
    /// on. Otherwise it is in the stream that this server's own replicas get.
    pub is_upstream: bool,
    /// Whether the stream may have been continued by Redis, which ignores the expiry times of
    /// members.
    pub may_lack_expiries: bool,
    /// The last bytes of the replication stream before `offset`.
    pub backlog: Vec<u8>,
}

/// The SHA-1 of the names, lengths and modification times of some files. It changes when one of
/// them is written or replaced.
pub struct FilesDigest(String);

impl FilesDigest {
    /// Returns `None` if `paths` is empty or a file's metadata cannot be read.
    pub fn of(paths: &[PathBuf]) -> Option<Self> {
        let mut hash = Sha1::new();
        for path in paths {
            let metadata = fs::metadata(path).ok()?;
            hash.update(path.file_name()?.as_encoded_bytes());
            let line =
                format!(" {} {} {}\n", metadata.len(), metadata.mtime(), metadata.mtime_nsec());
            hash.update(line.as_bytes());
        }
        (!paths.is_empty()).then(|| Self(hash.digest().to_string()))
    }
}

fn path(config: &Config) -> PathBuf {
    files::with_suffix(&snapshot_path(config), ".position")
}

impl SavedReplicationPosition {
    /// Replaces the position file. `digests` identify the sets of files that hold the data at this
    /// position.
    pub fn write(&self, config: &Config, digests: &[FilesDigest]) -> Result<(), FileError> {
        let Self { id, offset, stream_db, backlog, .. } = self;
        let origin = if self.is_upstream { "upstream" } else { "own" };
        let expiries = if self.may_lack_expiries { "doubtful" } else { "sure" };
        let digests: Vec<_> = digests.iter().map(|digest| digest.0.as_str()).collect();
        let header = format!(
            "setd-position 1 {id} {offset} {stream_db} {origin} {expiries} {} {}\n",
            backlog.len(),
            digests.join(" ")
        );
        files::replace(&path(config), &[header.as_bytes(), backlog].concat())
    }

    /// Removes the position file, and returns its contents if it is intact and lists `digest`.
    pub fn take(config: &Config, digest: &FilesDigest) -> Option<Self> {
        let path = path(config);
        if !path.is_file() {
            return None;
        }
        let mut bytes = Vec::new();
        let max_len = (MAX_HEADER + MAX_SAVED_BACKLOG) as u64;
        let read = File::open(&path).and_then(|file| file.take(max_len).read_to_end(&mut bytes));
        files::remove(&path);
        read.ok()?;
        Self::parse(&bytes, digest)
    }

    fn parse(bytes: &[u8], digest: &FilesDigest) -> Option<Self> {
        let end = memchr::memchr(b'\n', bytes).filter(|&end| end < MAX_HEADER)?;
        let backlog = &bytes[end + 1..];
        let words: Vec<_> = str::from_utf8(&bytes[..end]).ok()?.split(' ').collect();
        let ["setd-position", "1", id, offset, db, origin, expiries, len, ref digests @ ..] =
            words[..]
        else {
            return None;
        };
        let offset = u64::try_from(offset.parse::<i64>().ok()?).ok()?;
        // A replication ID has 40 characters, and the backlog cannot begin before offset 0.
        let is_valid = id.len() == 40
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric())
            && len.parse() == Ok(backlog.len())
            && offset >= backlog.len() as u64;
        if !is_valid || !digests.contains(&digest.0.as_str()) {
            return None;
        }
        Some(Self {
            id: id.to_owned(),
            offset,
            stream_db: db.parse().ok()?,
            is_upstream: origin != "own",
            may_lack_expiries: expiries != "sure",
            backlog: backlog.to_vec(),
        })
    }
}
