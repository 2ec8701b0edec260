//! The AOF manifest, which lists the files that make up the AOF, in Redis 7's format.
//!
//! Each line names one file. There is at most one base file (type `b`), and the incremental files
//! (type `i`) are in ascending order:
//!
//! ```text
//! file setd.aof.2.base.rdb seq 2 type b
//! file setd.aof.2.incr.aof seq 2 type i
//! ```

use std::collections::HashSet;
use std::io::ErrorKind;
use std::path::Path;

use crate::formats::text::{Quoted, parse_integer, split_words};
use crate::persistence::error::{FileContext, FileError};
use crate::persistence::files;

/// The maximum size of a manifest in bytes. Each failed rewrite can add a line, and this is
/// thousands of times what those can add up to.
const MAX_LEN: u64 = 16 << 20;

/// One file of the AOF.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ManifestEntry {
    /// The file's name within the AOF's directory.
    pub name: String,
    pub sequence: u64,
}

/// The files of an AOF. The default value lists none, and stands for an AOF that does not exist
/// yet.
#[derive(Clone, Debug, Default)]
pub struct Manifest {
    pub base: Option<ManifestEntry>,
    pub incremental_files: Vec<ManifestEntry>,
}

impl Manifest {
    /// Iterates over the files in replay order.
    pub fn entries(&self) -> impl Iterator<Item = &ManifestEntry> + Clone {
        self.base.iter().chain(&self.incremental_files)
    }

    pub fn lists(&self, name: &str) -> bool {
        self.entries().any(|entry| entry.name == name)
    }

    /// Reads and validates the manifest at `path`. Returns `None` if there is no such file.
    pub fn read(path: &Path) -> Result<Option<Self>, FileError> {
        let unreadable = |offset: usize, cause: &str| FileError::Unreadable {
            path: path.to_owned(),
            offset: offset as u64,
            cause: cause.to_owned(),
        };
        match std::fs::metadata(path).map(|metadata| metadata.len()) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            Ok(len) if len > MAX_LEN => return Err(unreadable(0, "it is too long for a manifest")),
            _ => {}
        }
        let mut manifest = Self::default();
        let mut offset = 0;
        for line in
            std::fs::read(path).file_context("read", path)?.split_inclusive(|&byte| byte == b'\n')
        {
            manifest.add_line(line).map_err(|cause| unreadable(offset, cause))?;
            offset += line.len();
        }
        if manifest.entries().next().is_none() {
            return Err(unreadable(0, "it lists no file"));
        }
        let mut names = HashSet::new();
        if !manifest.entries().all(|entry| names.insert(&entry.name)) {
            return Err(unreadable(0, "it lists a file twice"));
        }
        Ok(Some(manifest))
    }

    /// Parses one line and adds its file. Comments and blank lines are ignored.
    fn add_line(&mut self, line: &[u8]) -> Result<(), &'static str> {
        if line.starts_with(b"#") || line.trim_ascii().is_empty() {
            return Ok(());
        }
        let words = split_words(line).map_err(|_| "unbalanced quotes")?;
        let (fields, odd) = words.as_chunks();
        if !odd.is_empty() || !line.ends_with(b"\n") {
            return Err("a line is cut short");
        }
        let field = |name: &str| {
            let found = fields.iter().find(|[key, _]| key == name.as_bytes());
            found.map(|[_, value]| &value[..]).ok_or("a line lacks its file, seq or type")
        };
        let name = std::str::from_utf8(field("file")?).ok().filter(|name| !name.contains('/'));
        let sequence =
            parse_integer(field("seq")?).and_then(|sequence| u64::try_from(sequence).ok());
        let entry = ManifestEntry {
            name: name.ok_or("a file's name is not a plain name")?.to_owned(),
            sequence: sequence.ok_or("seq is not a number")?,
        };
        match field("type")? {
            b"b" if self.base.is_none() => self.base = Some(entry),
            b"i" if self
                .incremental_files
                .last()
                .is_none_or(|last| last.sequence < entry.sequence) =>
            {
                self.incremental_files.push(entry)
            }
            // Type `h` (history) is a file that Redis no longer needs and has not deleted yet.
            b"h" => {}
            _ => return Err("a file's type is unknown or out of order"),
        }
        Ok(())
    }

    /// Replaces the manifest at `path` atomically.
    pub fn write(&self, path: &Path) -> Result<(), FileError> {
        let mut text = String::new();
        for entry in self.entries() {
            let is_plain =
                entry.name.bytes().all(|byte| byte.is_ascii_graphic() && !b"\"'\\".contains(&byte));
            let name = if is_plain {
                entry.name.clone()
            } else {
                Quoted(entry.name.as_bytes()).to_string()
            };
            let kind = if self.base.as_ref() == Some(entry) { 'b' } else { 'i' };
            text += &format!("file {name} seq {} type {kind}\n", entry.sequence);
        }
        files::replace(path, text.as_bytes())
    }
}
