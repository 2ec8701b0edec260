//! Where the files stand in the replication stream, so that a restart needs no new snapshot.
//! `docs/formats.md` describes the file.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use sha1_smol::Sha1;

use super::error::FileError;
use super::files;
use super::snapshot_path;
use crate::config::Config;

/// Writing more of the backlog would delay the stop.
pub const MAX_BOOKMARK_BACKLOG: usize = 16 << 20;
const MAX_HEADER: usize = 1024;

pub struct Bookmark {
    pub id: String,
    pub offset: u64,
    pub stream_db: usize,
    /// The server followed this stream without passing it on.
    pub is_upstream: bool,
    pub doubts_expiries: bool,
    /// The stream's last bytes before `offset`.
    pub backlog: Vec<u8>,
}

/// Stands for some files as they are now. Once one is written or replaced, they have another.
pub struct Stamp(String);

impl Stamp {
    /// `None` if there are no files, or one cannot be looked at.
    pub fn of(paths: &[PathBuf]) -> Option<Self> {
        let mut hash = Sha1::new();
        for path in paths {
            let facts = fs::metadata(path).ok()?;
            hash.update(path.file_name()?.as_encoded_bytes());
            let line = format!(" {} {} {}\n", facts.len(), facts.mtime(), facts.mtime_nsec());
            hash.update(line.as_bytes());
        }
        (!paths.is_empty()).then(|| Self(hash.digest().to_string()))
    }
}

fn path(config: &Config) -> PathBuf {
    files::with_suffix(&snapshot_path(config), ".position")
}

impl Bookmark {
    pub fn write(&self, config: &Config, stamps: &[Stamp]) -> Result<(), FileError> {
        let Self { id, offset, stream_db, backlog, .. } = self;
        let whose = if self.is_upstream { "upstream" } else { "own" };
        let expiries = if self.doubts_expiries { "doubtful" } else { "sure" };
        let stamps: Vec<_> = stamps.iter().map(|stamp| stamp.0.as_str()).collect();
        let header = format!(
            "setd-position 1 {id} {offset} {stream_db} {whose} {expiries} {} {}\n",
            backlog.len(),
            stamps.join(" ")
        );
        files::replace(&path(config), &[header.as_bytes(), backlog].concat())
    }

    /// Removes the file, and returns what it says if that is about the files with this `stamp`.
    pub fn take(config: &Config, stamp: &Stamp) -> Option<Self> {
        let path = path(config);
        if !path.is_file() {
            return None;
        }
        let mut bytes = Vec::new();
        let most = (MAX_HEADER + MAX_BOOKMARK_BACKLOG) as u64;
        let read = File::open(&path).and_then(|file| file.take(most).read_to_end(&mut bytes));
        files::remove(&path);
        read.ok()?;
        Self::parse(&bytes, stamp)
    }

    fn parse(bytes: &[u8], stamp: &Stamp) -> Option<Self> {
        let end = memchr::memchr(b'\n', bytes).filter(|&end| end < MAX_HEADER)?;
        let backlog = &bytes[end + 1..];
        let words: Vec<_> = str::from_utf8(&bytes[..end]).ok()?.split(' ').collect();
        let ["setd-position", "1", id, offset, db, whose, expiries, len, ref stamps @ ..] =
            words[..]
        else {
            return None;
        };
        let offset = u64::try_from(offset.parse::<i64>().ok()?).ok()?;
        let is_whole = id.len() == 40
            && id.bytes().all(|byte| byte.is_ascii_alphanumeric())
            && len.parse() == Ok(backlog.len())
            && offset >= backlog.len() as u64;
        if !is_whole || !stamps.contains(&stamp.0.as_str()) {
            return None;
        }
        Some(Self {
            id: id.to_owned(),
            offset,
            stream_db: db.parse().ok()?,
            is_upstream: whose != "own",
            doubts_expiries: expiries != "sure",
            backlog: backlog.to_vec(),
        })
    }
}
