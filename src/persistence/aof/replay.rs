//! Replays the AOF's files, at startup or for the `setd check` and `setd import` tools.
//!
//! Commands are applied in *units*: one command, or a whole transaction. A crash can leave the last
//! file with a *torn tail*, an unfinished unit that is safe to truncate. Corruption in the middle
//! of a file can look the same, and truncating there would lose the later commands, so this file
//! takes care to tell the two apart.
//!
//! ```text
//! | RDB snapshot (first file only, optional) | unit | unit | .. | torn tail | zeros |
//! ```

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::directory::INCREMENTAL_SUFFIX;
use crate::formats::resp::{UnitReader, for_each_command};
use crate::formats::text::quoted_path;
use crate::formats::text::{Quoted, parse_integer, truncate_name};
use crate::persistence::error::{FileContext, FileError};
use crate::persistence::load::{LoadOptions, LoadedRdb, load_snapshot, warn_of_trailing_bytes};
use crate::persistence::progress::{FileProgress, LoadProgress};

/// The number of bytes that are read from a file at a time.
const CHUNK_LEN: u64 = 1 << 20;

/// The target that an AOF is replayed into.
pub trait Replayer {
    /// Takes the data of the RDB snapshot with which the AOF begins.
    fn install(&mut self, snapshot: LoadedRdb);
    /// Called before the commands of each file, which start in database 0.
    fn begin_file(&mut self);
    /// Runs one command. `previous` is the command before it in the same transaction, or empty; a
    /// command that sets TTLs can take its members from there. An error stops the replay.
    fn apply(&mut self, command: &[&[u8]], previous: &[&[u8]]) -> Result<(), String>;
    /// Returns true if an AOF could hold a command of this name.
    fn knows(&self, name: &[u8]) -> bool;
}

/// The unfinished unit that a crash left at the end of a file.
#[derive(Debug)]
pub struct TornTail {
    pub path: PathBuf,
    /// The offset at which the last complete unit ends.
    pub offset: u64,
    /// The number of bytes after `offset`.
    pub len: u64,
}

impl TornTail {
    /// Returns the error for a caller that does not accept a torn tail. `advice` is appended to the
    /// message.
    pub fn into_error(self, advice: &str) -> FileError {
        let cause = format!("its last {} bytes are an unfinished write{advice}", self.len);
        FileError::Unreadable { path: self.path, offset: self.offset, cause }
    }

    /// Removes the torn tail from the file, and syncs that.
    pub fn truncate(&self) -> Result<(), FileError> {
        let file = File::options().write(true).open(&self.path);
        file.and_then(|file| file.set_len(self.offset).and_then(|()| file.sync_all()))
            .file_context("truncate", &self.path)
    }
}

/// Replays the files at `paths` into `target`, and returns the torn tail if there is one. The first
/// file may be, or start with, an RDB snapshot. No file is changed.
pub fn replay(
    paths: &[PathBuf],
    options: LoadOptions,
    target: &mut impl Replayer,
) -> Result<Option<TornTail>, FileError> {
    let mut torn: Option<TornTail> = None;
    for (index, path) in paths.iter().enumerate() {
        let mut file = File::open(path).file_context("open", path)?;
        let metadata = file.metadata().file_context("open", path)?;
        // A pipe has no length, and would be mistaken for an empty AOF.
        if !metadata.is_file() {
            let cause = "it is not a regular file".to_owned();
            return Err(FileError::Unreadable { path: path.clone(), offset: 0, cause });
        }
        let len = metadata.len();
        // A torn tail in the previous file is corruption if data follows it, or if that is a base
        // file. A crash can tear only the incremental file that is being written.
        if let Some(torn) = torn.take_if(|torn| len > 0 || !is_incremental_file(&torn.path)) {
            return Err(torn.into_error(", yet later files follow"));
        }
        let mut start = 0;
        if index == 0 && is_snapshot(&file, path) {
            let snapshot = load_snapshot(&file, path, options.clone())?;
            start = file.seek(SeekFrom::Start(snapshot.len)).file_context("read", path)?;
            // An import (the caller that sets `skip_foreign`) accepts a lone snapshot whatever
            // bytes trail it, as the server does at startup.
            if options.skip_foreign && paths.len() == 1 && !snapshot.is_aof_preamble {
                warn_of_trailing_bytes(&file, path, &snapshot);
                target.install(snapshot);
                return Ok(None);
            }
            target.install(snapshot);
        }
        target.begin_file();
        let offset = replay_commands(&file, path, start..len, &options.progress, target)?;
        options.progress.finish_file(len);
        if offset < len {
            torn = Some(TornTail { path: path.clone(), offset, len: len - offset });
        }
    }
    Ok(torn)
}

/// Returns true if `path` has the name of an incremental AOF file.
pub fn is_incremental_file(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().ends_with(INCREMENTAL_SUFFIX.as_bytes())
}

/// Returns true if the file starts with an RDB magic string, or is named `*.rdb`.
fn is_snapshot(file: &File, path: &Path) -> bool {
    let mut magic = [0; 5];
    let has_magic =
        file.read_exact_at(&mut magic, 0).is_ok() && matches!(&magic, b"REDIS" | b"VALKE");
    has_magic || path.extension().is_some_and(|extension| extension == "rdb")
}

/// Applies the commands in the byte `range` of `file`, whose cursor must be at the start of that
/// range. Returns the offset at which the last complete unit ends.
fn replay_commands(
    file: &File,
    path: &Path,
    range: std::ops::Range<u64>,
    load_progress: &Arc<LoadProgress>,
    target: &mut impl Replayer,
) -> Result<u64, FileError> {
    let corrupt =
        |offset: u64, cause: String| FileError::Unreadable { path: path.to_owned(), offset, cause };
    // On some file systems, a write that a power cut interrupted reads back as zeros.
    let end = end_before_zeros(file, range.clone()).file_context("read", path)?;
    let mut source = file.take(end - range.start);
    let mut progress = FileProgress::new(quoted_path(path), end, load_progress);
    let mut units = UnitReader::default();
    let mut buffer = Vec::new();
    let mut offset = range.start;
    while (&mut source).take(CHUNK_LEN).read_to_end(&mut buffer).file_context("read", path)? > 0 {
        let mut rest = &buffer[..];
        while let Some(len) = units
            .next(rest)
            .map_err(|error| corrupt(offset + units.position() as u64, error.to_string()))?
        {
            for_each_command(&rest[..len], |command, previous| target.apply(command, previous))
                .map_err(|(within, cause)| corrupt(offset + within as u64, cause))?;
            rest = &rest[len..];
            offset += len as u64;
        }
        let used = buffer.len() - rest.len();
        buffer.drain(..used);
        progress.reached(offset);
    }
    // What is left in the buffer should be a torn tail. But a damaged EXEC would also make all that
    // follows look like one unfinished transaction, so its commands must have known names.
    let (complete_commands, unfinished) = buffer.split_at(units.position());
    for_each_command(complete_commands, |command, _| match command[0] {
        name if target.knows(name) => Ok(()),
        name => Err(format!("{} is not a command", Quoted(truncate_name(name)))),
    })
    .map_err(|(within, cause)| corrupt(offset + within as u64, cause))?;
    // A damaged length would likewise make the later commands look like one unfinished argument.
    if contains_a_command(last_argument(unfinished)) {
        let cause = "a length reaches past the end of the file, over later commands";
        return Err(corrupt(offset + units.position() as u64, cause.to_owned()));
    }
    Ok(offset)
}

/// Returns the bytes that are present of the argument in which a truncated `command` ends, or
/// nothing if it ends elsewhere.
fn last_argument(command: &[u8]) -> &[u8] {
    /// Parses a `*<count>` or `$<length>` line. Returns its number and the bytes after it.
    fn header(bytes: &[u8]) -> Option<(usize, &[u8])> {
        let end = memchr::memmem::find(bytes, b"\r\n")?;
        Some((parse_integer(bytes.get(1..end)?)?.try_into().ok()?, &bytes[end + 2..]))
    }
    let mut rest = header(command).map_or(&[][..], |(_, arguments)| arguments);
    while let Some((len, data)) = header(rest) {
        let Some(next) = data.get(len + 2..) else { return data };
        rest = next;
    }
    &[]
}

/// Returns true if the `unfinished` argument seems to contain a complete command. That suggests a
/// damaged length rather than a torn tail, and truncating would lose the later commands.
fn contains_a_command(unfinished: &[u8]) -> bool {
    /// Limits the search, because a member may contain any number of things that look like
    /// commands.
    const ATTEMPTS: usize = 64;
    memchr::memmem::find_iter(unfinished, b"\r\n*").take(ATTEMPTS).any(|at| {
        let mut units = UnitReader::default();
        let outcome = units.next(&unfinished[at + 2..]);
        // Any of these means that a whole command was parsed: a unit, the EXEC of a transaction
        // that began earlier, or the first commands of a transaction.
        matches!(outcome, Ok(Some(_)) | Err(crate::formats::resp::UnitError::StrayExec))
            || units.position() > 0
    })
}

/// Returns the end of `range` without the zero bytes that the file has there.
fn end_before_zeros(file: &File, mut range: std::ops::Range<u64>) -> std::io::Result<u64> {
    let mut block = [0; 4096];
    while !range.is_empty() {
        let start = range.end.saturating_sub(block.len() as u64).max(range.start);
        let block = &mut block[..(range.end - start) as usize];
        file.read_exact_at(block, start)?;
        if let Some(last) = block.iter().rposition(|&byte| byte != 0) {
            return Ok(start + last as u64 + 1);
        }
        range.end = start;
    }
    Ok(range.start)
}
