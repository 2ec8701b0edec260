//! Reads the log's files back, and tells a torn tail from damage.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::folder::INCREMENT;
use crate::formats::resp::{UnitReader, for_each_command};
use crate::formats::text::quoted_path;
use crate::formats::text::{Quoted, brief, parse_integer};
use crate::persistence::error::{Doing, FileError};
use crate::persistence::load::{LoadOptions, Snapshot, load_snapshot, warn_of_rest};
use crate::persistence::progress::{Meter, Progress};

const CHUNK: u64 = 1 << 20;

/// What a log is replayed into.
pub trait Replayer {
    fn install(&mut self, snapshot: Snapshot);
    /// Each file starts in database 0.
    fn begin_file(&mut self);
    fn apply(&mut self, command: &[&[u8]], previous: &[&[u8]]) -> Result<(), String>;
    /// Whether a log could hold a command of this name.
    fn knows(&self, name: &[u8]) -> bool;
}

/// The last file ends inside a unit, as a crash leaves it.
#[derive(Debug)]
pub struct TornTail {
    pub path: PathBuf,
    /// Where the last whole unit ends.
    pub offset: u64,
    pub len: u64,
}

impl TornTail {
    pub fn into_error(self, advice: &str) -> FileError {
        let cause = format!("its last {} bytes are an unfinished write{advice}", self.len);
        FileError::Unreadable { path: self.path, offset: self.offset, cause }
    }

    pub fn cut(&self) -> Result<(), FileError> {
        let file = File::options().write(true).open(&self.path);
        file.and_then(|file| file.set_len(self.offset).and_then(|()| file.sync_all()))
            .doing("truncate", &self.path)
    }
}

/// Changes no file. The first may be, or start with, a snapshot.
pub fn replay(
    paths: &[PathBuf],
    options: LoadOptions,
    target: &mut impl Replayer,
) -> Result<Option<TornTail>, FileError> {
    let mut torn: Option<TornTail> = None;
    for (index, path) in paths.iter().enumerate() {
        let mut file = File::open(path).doing("open", path)?;
        let facts = file.metadata().doing("open", path)?;
        // A pipe has no length, and would pass for an empty log.
        if !facts.is_file() {
            let cause = "it is not a regular file".to_owned();
            return Err(FileError::Unreadable { path: path.clone(), offset: 0, cause });
        }
        let len = facts.len();
        // A crash tears only the increment that is being written, never a base.
        if let Some(torn) = torn.take_if(|torn| len > 0 || !is_increment(&torn.path)) {
            return Err(torn.into_error(", yet later files follow"));
        }
        let mut start = 0;
        if index == 0 && is_snapshot(&file, path) {
            let snapshot = load_snapshot(&file, path, options.clone())?;
            start = file.seek(SeekFrom::Start(snapshot.len)).doing("read", path)?;
            // As a start does, an import takes a lone snapshot whatever trails it.
            if options.skip_foreign && paths.len() == 1 && !snapshot.begins_a_log {
                warn_of_rest(&file, path, &snapshot);
                target.install(snapshot);
                return Ok(None);
            }
            target.install(snapshot);
        }
        target.begin_file();
        let offset = replay_commands(&file, path, start..len, &options.meter, target)?;
        options.meter.pass_file(len);
        if offset < len {
            torn = Some(TornTail { path: path.clone(), offset, len: len - offset });
        }
    }
    Ok(torn)
}

pub fn is_increment(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().ends_with(INCREMENT.as_bytes())
}

fn is_snapshot(file: &File, path: &Path) -> bool {
    let mut magic = [0; 5];
    let has_magic =
        file.read_exact_at(&mut magic, 0).is_ok() && matches!(&magic, b"REDIS" | b"VALKE");
    has_magic || path.extension().is_some_and(|extension| extension == "rdb")
}

/// Returns where the last whole unit ends.
fn replay_commands(
    file: &File,
    path: &Path,
    range: std::ops::Range<u64>,
    meter: &Arc<Meter>,
    target: &mut impl Replayer,
) -> Result<u64, FileError> {
    let damage =
        |offset: u64, cause: String| FileError::Unreadable { path: path.to_owned(), offset, cause };
    // Some file systems show a write that a power cut interrupted as zeros.
    let end = end_before_zeros(file, range.clone()).doing("read", path)?;
    let mut source = file.take(end - range.start);
    let mut progress = Progress::new(quoted_path(path), end, meter);
    let mut units = UnitReader::default();
    let mut buffer = Vec::new();
    let mut offset = range.start;
    while (&mut source).take(CHUNK).read_to_end(&mut buffer).doing("read", path)? > 0 {
        let mut rest = &buffer[..];
        while let Some(len) = units
            .next(rest)
            .map_err(|error| damage(offset + units.position() as u64, error.to_string()))?
        {
            for_each_command(&rest[..len], |command, previous| target.apply(command, previous))
                .map_err(|(within, cause)| damage(offset + within as u64, cause))?;
            rest = &rest[len..];
            offset += len as u64;
        }
        let used = buffer.len() - rest.len();
        buffer.drain(..used);
        progress.reached(offset);
    }
    // A damaged EXEC would make all that follows look like one unfinished transaction.
    let (whole, unfinished) = buffer.split_at(units.position());
    for_each_command(whole, |command, _| match command[0] {
        name if target.knows(name) => Ok(()),
        name => Err(format!("{} is not a command", Quoted(brief(name)))),
    })
    .map_err(|(within, cause)| damage(offset + within as u64, cause))?;
    if hides_a_command(last_argument(unfinished)) {
        let cause = "a length reaches past the end of the file, over later commands";
        return Err(damage(offset + units.position() as u64, cause.to_owned()));
    }
    Ok(offset)
}

/// What there is of the argument in which a command breaks off.
fn last_argument(command: &[u8]) -> &[u8] {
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

/// A damaged length also looks like an unfinished command, but cutting there would lose the rest.
fn hides_a_command(unfinished: &[u8]) -> bool {
    /// Members are free to look like commands, so the search must not be.
    const ATTEMPTS: usize = 64;
    memchr::memmem::find_iter(unfinished, b"\r\n*").take(ATTEMPTS).any(|at| {
        let mut units = UnitReader::default();
        let outcome = units.next(&unfinished[at + 2..]);
        matches!(outcome, Ok(Some(_)) | Err(crate::formats::resp::UnitError::StrayExec))
            || units.position() > 0
    })
}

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
