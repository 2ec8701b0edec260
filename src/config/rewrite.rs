//! CONFIG REWRITE: edits the configuration file so that it gives the settings in force.
//!
//! Only the lines of directives and users that differ are changed, so comments and layout survive.
//! The new text is parsed again and compared with the settings before it replaces the file.

use std::io::{self, ErrorKind};
use std::path::Path;

use super::directives::{Config, DIRECTIVES, Directive};
use super::error::ConfigError;
use super::file;
use super::load::ConfigReader;
use super::table::line_of;

/// Why CONFIG REWRITE failed. The `Display` text is the error reply without its leading `ERR `.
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
    #[error("Rewriting config file: a user that was deleted stands in an included file")]
    IncludedUser,
    #[error(
        "Rewriting config file: it would be too large to be read; keep the users in an aclfile"
    )]
    TooLarge,
}

impl Config {
    /// Rewrites the configuration file atomically, or fails and leaves it as it was. Included files
    /// are never changed.
    pub fn rewrite(&self) -> Result<(), RewriteError> {
        let path = self.file.as_deref().ok_or(RewriteError::NoFile)?;
        let old = match file::read_regular(path, file::MAX_FILE_BYTES) {
            Err(error) if error.kind() == ErrorKind::NotFound => Vec::new(),
            text => text?,
        };
        let new = self.edit_directives(&old, self.differences(&self.read_back(&old, path)?));
        let new = self.edit_users(&new, &self.read_back(&new, path)?);
        let stored = self.read_back(&new, path)?;
        if let Some(directive) = self.differences(&stored).first() {
            return Err(RewriteError::Unwritable(&directive.name));
        } else if stored.users != self.users {
            return Err(RewriteError::IncludedUser);
        } else if new.len() as u64 > file::MAX_FILE_BYTES {
            return Err(RewriteError::TooLarge);
        }
        Ok(file::replace(path, &new)?)
    }

    /// Returns the configuration that `text` and its includes would give. A password that came from
    /// the environment counts as stored, so that it is never written to the file.
    fn read_back(&self, text: &[u8], path: &Path) -> Result<Self, ConfigError> {
        let mut reader = ConfigReader::default();
        reader.read_text(text, path)?;
        let mut stored = reader.config;
        if self.environment_password.as_ref() == Some(&self.requirepass) {
            stored.requirepass.clone_from(&self.requirepass);
        }
        Ok(stored)
    }

    /// Returns the directives whose values differ between `self` and `stored`.
    fn differences(&self, stored: &Self) -> Vec<&'static Directive> {
        DIRECTIVES
            .iter()
            .filter(|directive| {
                (directive.format_for_file)(self) != (directive.format_for_file)(stored)
            })
            .collect()
    }

    /// Returns `old` without the lines of users that have changed or been deleted, and with lines
    /// for the new and changed users at the end.
    fn edit_users(&self, old: &[u8], stored: &Self) -> Vec<u8> {
        let has_changed = |name: &Vec<u8>| self.users.get(name) != stored.users.get(name);
        let line_end = line_end_of(old);
        let mut new = Vec::new();
        for line in file::lines(old) {
            match &file::words(line).unwrap_or_default()[..] {
                [first, name, ..] if first.eq_ignore_ascii_case(b"user") && has_changed(name) => {}
                _ => new.extend([line, line_end.as_bytes()].concat()),
            }
        }
        for (name, rules) in self.users.iter().filter(|(name, _)| has_changed(name)) {
            let words = [name].into_iter().chain(&rules.words).map(Vec::as_slice);
            new.extend((line_of("user", words) + line_end).bytes());
        }
        new
    }

    /// Returns `old` with one new line for each `changed` directive instead of its old lines. The
    /// new line replaces the first old one that no `include` can override, or else goes at the end.
    fn edit_directives(&self, old: &[u8], changed: Vec<&Directive>) -> Vec<u8> {
        let name_in = |line| file::words(line).ok()?.into_iter().next();
        let lines: Vec<_> = file::lines(old).map(|line| (line, name_in(line))).collect();
        let last_include = lines.iter().rposition(|(_, name)| {
            name.as_ref().is_some_and(|name| name.eq_ignore_ascii_case(b"include"))
        });
        let line_end = line_end_of(old);
        let new_lines = |directive: &Directive| {
            let line = directive.line(self) + line_end;
            // Clear the `save` rules first, or these would add to those of an included file.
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
            } else if last_include.is_none_or(|include| index > include)
                && let Some(at) = unwritten.iter().position(is_this)
            {
                new.extend(new_lines(unwritten.remove(at)).bytes());
            }
        }
        new.extend(unwritten.into_iter().map(new_lines).flat_map(String::into_bytes));
        new
    }
}

fn line_end_of(text: &[u8]) -> &'static str {
    if text.contains(&b'\r') { "\r\n" } else { "\n" }
}
