//! File handling for configuration and ACL files: reads text in whatever encoding and line endings
//! an editor saved it with, splits it into lines and words, expands `include` patterns, and
//! replaces a file atomically.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use crate::formats::text::{Glob, UnbalancedQuotes, split_words};

/// The largest configuration file that is read: some forty times a stock redis.conf.
pub(super) const MAX_FILE_BYTES: u64 = 4 << 20;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

/// Reads text without its byte-order mark. UTF-16 becomes UTF-8; anything else stays as it is.
pub(super) fn read_text(source: impl Read) -> io::Result<Vec<u8>> {
    as_text(read_at_most(source, MAX_FILE_BYTES)?)
}

/// Reads all of `source`, or fails if it has more than `max_bytes`.
pub fn read_at_most(source: impl Read, max_bytes: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if source.take(max_bytes + 1).read_to_end(&mut bytes)? as u64 > max_bytes {
        return Err(io::Error::other(format!("it is larger than {} MB", max_bytes >> 20)));
    }
    Ok(bytes)
}

/// Converts a file's bytes as [`read_text`] describes. Fails if the text holds a zero byte.
fn as_text(bytes: Vec<u8>) -> io::Result<Vec<u8>> {
    // Without a byte-order mark, UTF-16 is recognised by the zero byte in its first character,
    // which is ASCII.
    let text = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => from_utf16(&bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => from_utf16(&bytes, u16::from_be_bytes),
        _ => Some(bytes),
    };
    let text = text.filter(|text| !text.contains(&0));
    let text = text.ok_or_else(|| io::Error::other("it is not text; save it as UTF-8"))?;
    Ok(without_byte_order_mark(&text).into())
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Vec<u8>> {
    let (pairs, []) = bytes.as_chunks() else { return None };
    let text: Result<String, _> = char::decode_utf16(pairs.iter().copied().map(unit)).collect();
    text.ok().map(String::into_bytes)
}

fn without_byte_order_mark(text: &[u8]) -> &[u8] {
    text.strip_prefix(BYTE_ORDER_MARK).unwrap_or(text)
}

/// Like `read_text` for a path, but refuses a pipe or device, which could keep the server
/// waiting.
pub fn read_regular(path: &Path, max_bytes: u64) -> io::Result<Vec<u8>> {
    if !fs::metadata(path)?.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    as_text(read_at_most(File::open(path)?, max_bytes)?)
}

/// Splits `text` into lines, without their endings, which may be LF, CRLF or CR.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|byte| *byte == b'\n').flat_map(|line| {
        let line = line.strip_suffix(b"\n").unwrap_or(line);
        line.strip_suffix(b"\r").unwrap_or(line).split(|byte| *byte == b'\r')
    })
}

/// Splits a line into words. A comment line has none.
pub(super) fn words(line: &[u8]) -> Result<Vec<Vec<u8>>, UnbalancedQuotes> {
    // Files that were concatenated can have a byte-order mark at the start of any line.
    let line = without_byte_order_mark(line).trim_ascii_start();
    if line.starts_with(b"#") { Ok(Vec::new()) } else { split_words(line) }
}

/// Returns the files, sorted, that `include given` names in a file that lies in `directory`. The
/// last component of `given` may be a glob pattern.
pub(super) fn included(directory: &Path, given: &Path) -> io::Result<Vec<PathBuf>> {
    // Look beside the including file first, and then in the working directory, as Redis does.
    let locate = |path: &Path| {
        let beside = directory.join(path);
        if beside.exists() { beside } else { Path::new(".").join(path) }
    };
    let pattern = given.file_name().unwrap_or_default().as_bytes();
    if !pattern.iter().any(|byte| b"*?[".contains(byte)) {
        return Ok(vec![locate(given)]);
    }
    let mut paths = Vec::new();
    for entry in fs::read_dir(locate(given.parent().unwrap_or(given)))? {
        let entry = entry?;
        let name = entry.file_name();
        let is_hidden = name.as_bytes().starts_with(b".") && !pattern.starts_with(b".");
        if !is_hidden && Glob(pattern).matches(name.as_bytes()) {
            paths.push(entry.path());
        }
    }
    paths.sort();
    Ok(paths)
}

/// Replaces the file atomically, by renaming a synced temporary file. Its permissions are kept, and
/// so is its owner where that is allowed.
pub fn replace(path: &Path, text: &[u8]) -> io::Result<()> {
    // A symbolic link stays one: its target is what gets replaced.
    let path = fs::canonicalize(path).or_else(|_| std::path::absolute(path))?;
    let directory = path.parent().unwrap_or(&path);
    let mut temporary = tempfile::Builder::new().prefix(".setd-rewrite").tempfile_in(directory)?;
    temporary.write_all(text)?;
    if let Ok(old) = fs::metadata(&path) {
        // Only root may give a file away, but any owner may pick among their own groups.
        let _ = fchown(&temporary, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(&temporary, None, Some(old.gid())));
        temporary.as_file().set_permissions(old.permissions())?;
    }
    temporary.as_file().sync_all()?;
    temporary.persist(&path)?;
    crate::system::directory::sync(directory)
}
