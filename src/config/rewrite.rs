//! CONFIG REWRITE: the smallest edit that makes the file say what is in force.

use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;

use super::directives::{Config, DIRECTIVES, Directive};
use super::error::ConfigError;
use super::file;
use super::load::Reader;

/// Displays as the reply without the leading `ERR `.
#[derive(Debug, thiserror::Error)]
pub enum RewriteError {
    #[error("The server is running without a config file")]
    NoFile,
    #[error("Rewriting config file: {0}")]
    Io(#[from] io::Error),
    #[error("Rewriting config file: {0}")]
    Invalid(#[from] ConfigError),
    #[error("Rewriting config file: the value of '{0}' cannot be written so that it reads back")]
    Unwritable(&'static str),
}

impl Config {
    /// Replaces the file in one step, or leaves it as it was. Included files are never changed.
    pub fn rewrite(&self) -> Result<(), RewriteError> {
        let path = self.file.as_deref().ok_or(RewriteError::NoFile)?;
        let old = match file::read_regular(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            text => text?,
        };
        let new = self.edit(&old, self.differences(&old, path)?);
        if let Some(directive) = self.differences(&new, path)?.first() {
            return Err(RewriteError::Unwritable(&directive.name));
        }
        Ok(replace(path, &new)?)
    }

    /// The directives to which `text`, with what it includes, gives another value.
    fn differences(
        &self,
        text: &[u8],
        path: &Path,
    ) -> Result<Vec<&'static Directive>, ConfigError> {
        let mut reader = Reader::default();
        reader.read_text(text, path)?;
        let mut stored = reader.config;
        if self.environment_password.as_ref() == Some(&self.requirepass) {
            stored.requirepass.clone_from(&self.requirepass);
        }
        Ok(DIRECTIVES.iter().filter(|row| (row.write)(self) != (row.write)(&stored)).collect())
    }

    /// Drops the lines of the `changed` directives. The new line takes the place of the first of
    /// them that no `include` can override, or else goes at the end.
    fn edit(&self, old: &[u8], changed: Vec<&Directive>) -> Vec<u8> {
        let name_in = |line| file::words(line).ok()?.into_iter().next();
        let lines: Vec<_> = file::lines(old).map(|line| (line, name_in(line))).collect();
        let last_include = lines.iter().rposition(|(_, name)| {
            name.as_ref().is_some_and(|name| name.eq_ignore_ascii_case(b"include"))
        });
        let line_end = if old.contains(&b'\r') { "\r\n" } else { "\n" };
        let new_lines = |directive: &Directive| {
            let line = directive.line(self) + line_end;
            // Rules from an included file would add to these.
            let resets =
                directive.name == "save" && last_include.is_some() && !self.save.is_empty();
            if resets { format!("save \"\"{line_end}{line}") } else { line }
        };

        let mut unwritten = changed.clone();
        let mut new = Vec::new();
        for (index, (line, name)) in lines.iter().enumerate() {
            let directive = name.as_deref().and_then(Directive::find);
            let is_this = |other: &&Directive| directive.is_some_and(|it| it.name == other.name);
            if !changed.iter().any(is_this) {
                new.extend_from_slice(line);
                new.extend(line_end.bytes());
            } else if Some(index) > last_include
                && let Some(at) = unwritten.iter().position(is_this)
            {
                new.extend(new_lines(unwritten.remove(at)).bytes());
            }
        }
        new.extend(unwritten.into_iter().map(new_lines).flat_map(String::into_bytes));
        new
    }
}

fn replace(path: &Path, text: &[u8]) -> io::Result<()> {
    // A symbolic link stays one: its target is what gets replaced.
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.into());
    let folder = path.parent().unwrap_or(&path);
    let mut temporary = tempfile::Builder::new().prefix(".setd-rewrite").tempfile_in(folder)?;
    temporary.write_all(text)?;
    if let Ok(old) = fs::metadata(&path) {
        // Only root may give a file away, but any owner may pick among their own groups.
        let _ = fchown(&temporary, Some(old.uid()), Some(old.gid()))
            .or_else(|_| fchown(&temporary, None, Some(old.gid())));
        temporary.as_file().set_permissions(old.permissions())?;
    }
    temporary.as_file().sync_all()?;
    temporary.persist(&path)?;
    crate::folder::sync(folder)
}
