//! A row of the table of directives, and look-ups in it.

use std::iter;

use super::directives::{Config, DIRECTIVES};
use super::syntax::ValueError;
use super::unsupported::SECRETS;
use crate::text::Quoted;

/// What CONFIG SET may do with a directive.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Access {
    Live,
    /// Live, and kept out of errors and logs.
    Secret,
    Fixed,
    /// Fixed, where Redis's refusal says "protected".
    Protected,
}

pub(super) struct Directive {
    pub name: String,
    pub aliases: &'static [&'static str],
    pub access: Access,
    pub is_list: bool,
    pub read: fn(&mut Config, &[u8]) -> Result<(), ValueError>,
    pub write: fn(&Config) -> Vec<u8>,
    pub report: fn(&Config) -> Vec<u8>,
}

impl Directive {
    /// The directive with this name or alias, in any letter case.
    pub fn find(name: &[u8]) -> Option<&'static Self> {
        DIRECTIVES.iter().find(|directive| {
            directive.names().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
        })
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        iter::once(self.name.as_str()).chain(self.aliases.iter().copied())
    }

    /// The line of a file that gives this directive the value it has in `config`.
    pub fn line(&self, config: &Config) -> String {
        let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\#".contains(byte);
        let mut line = self.name.clone();
        for word in (self.write)(config).split(|byte| self.is_list && *byte == b' ') {
            line.push(' ');
            if !word.is_empty() && word.iter().all(is_plain) {
                line += &String::from_utf8_lossy(word);
            } else {
                line += &Quoted(word).to_string();
            }
        }
        line
    }
}

/// Whether the value of this directive must stay out of logs and feeds.
pub fn is_secret(name: &[u8]) -> bool {
    Directive::find(name).is_some_and(|directive| directive.access == Access::Secret)
        || SECRETS.iter().any(|secret| name.eq_ignore_ascii_case(secret.as_bytes()))
}

/// Every directive as a flag with its default, one an indented line.
pub fn directive_summary() -> String {
    let defaults = Config::default();
    DIRECTIVES.iter().map(|directive| format!("  --{}\n", directive.line(&defaults))).collect()
}
