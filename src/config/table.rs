//! Lookups by name in the table of directives, and the formatting of a directive as a line of a
//! configuration file or of `--help`.

use std::iter;

use super::directives::{Config, DIRECTIVES, Directive, Settable};
use super::unsupported::SECRETS;
use crate::formats::text::Quoted;

impl Directive {
    /// Returns the directive with this name or alias, in any letter case.
    pub fn find(name: &[u8]) -> Option<&'static Self> {
        DIRECTIVES.iter().find(|directive| {
            directive.names().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
        })
    }

    /// Returns the directive's name, and then its aliases.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        iter::once(self.name.as_str()).chain(self.aliases.iter().copied())
    }

    /// Returns the configuration line that gives this directive the value it has in `config`.
    pub fn line(&self, config: &Config) -> String {
        line_of(
            &self.name,
            (self.format_for_file)(config).split(|byte| self.is_list && *byte == b' '),
        )
    }
}

/// Formats a configuration line, and quotes the words that need it.
pub(super) fn line_of<'a>(name: &str, words: impl Iterator<Item = &'a [u8]>) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\#".contains(byte);
    let mut line = name.to_owned();
    for word in words {
        line.push(' ');
        if !word.is_empty() && word.iter().all(is_plain) {
            line += &String::from_utf8_lossy(word);
        } else {
            line += &Quoted(word).to_string();
        }
    }
    line
}

/// Returns whether the value of this directive must be kept out of logs and MONITOR's output.
pub fn is_secret(name: &[u8]) -> bool {
    Directive::find(name).is_some_and(|directive| directive.settable == Settable::Secret)
        || SECRETS.iter().any(|secret| name.eq_ignore_ascii_case(secret.as_bytes()))
}

/// Lists every directive as a flag with its default, one to an indented line, for `--help`.
pub fn directive_summary() -> String {
    let defaults = Config::default();
    DIRECTIVES.iter().map(|directive| format!("  --{}\n", directive.line(&defaults))).collect()
}
