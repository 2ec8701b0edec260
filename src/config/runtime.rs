//! The logic of CONFIG GET and CONFIG SET. A change is validated on a copy of the configuration, so
//! that it applies entirely or not at all. The command's handler puts the copy into effect.

use std::collections::BTreeSet;

use super::directives::{Config, DIRECTIVES, Directive, Settable};
use super::syntax::ValueError;
use super::unsupported::Unsupported;
use crate::formats::text::Glob;

/// The longest value that CONFIG SET accepts. CONFIG REWRITE stores values in the configuration
/// file, which must stay below the size limit for reading it.
const MAX_VALUE_BYTES: usize = 64 << 10;
/// The most bytes of a directive's name that are looked up, or repeated in an error.
const MAX_NAME_BYTES: usize = 128;
/// The most directives in one CONFIG SET, which is more than Redis has.
const MAX_CHANGES: usize = 1000;

/// Why CONFIG SET failed. The `Display` text is Redis's error reply without its leading `ERR `.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum SetError {
    #[error("syntax error")]
    Syntax,
    #[error("CONFIG SET takes at most {MAX_CHANGES} directives at once")]
    TooMany,
    #[error("Unknown option or number of arguments for CONFIG SET - '{0}'")]
    Unknown(String),
    #[error("CONFIG SET failed (possibly related to argument '{name}') - {reason}")]
    Failed { name: String, reason: ConfigSetReason },
}

/// Why one directive of a CONFIG SET was refused.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ConfigSetReason {
    #[error("can't set immutable config")]
    Immutable,
    #[error("can't set protected config")]
    Protected,
    #[error("duplicate parameter")]
    Duplicate,
    #[error("{0}")]
    Unsupported(&'static str),
    #[error("argument must be at most {MAX_VALUE_BYTES} bytes long")]
    TooLong,
    #[error(transparent)]
    Value(ValueError),
}

impl Config {
    /// CONFIG GET: returns each name and alias that matches one of the glob patterns, once, with
    /// its value.
    pub fn get(&self, patterns: &[&[u8]]) -> Vec<(&'static str, Vec<u8>)> {
        let patterns: Vec<_> = patterns.iter().map(|text| text.to_ascii_lowercase()).collect();
        DIRECTIVES
            .iter()
            .flat_map(|directive| directive.names().map(move |name| (name, directive)))
            .filter(|(name, _)| patterns.iter().any(|text| Glob(text).matches(name.as_bytes())))
            .map(|(name, directive)| (name, (directive.format_for_get)(self)))
            .collect()
    }

    /// CONFIG SET: returns a copy of this configuration with all of `name value name value ...`
    /// applied. Directives of Redis's that have no meaning in setd are accepted, and change
    /// nothing.
    pub fn with_changes(&self, pairs: &[&[u8]]) -> Result<Config, SetError> {
        let (pairs, []) = pairs.as_chunks() else { return Err(SetError::Syntax) };
        if pairs.len() > MAX_CHANGES {
            return Err(SetError::TooMany);
        }
        // As in Redis, a bad name anywhere is reported before any bad value.
        let mut changes: Vec<(&[u8], &Directive, &[u8])> = Vec::new();
        let mut names = BTreeSet::new();
        for &[name, value] in pairs {
            let directive = find_settable(name, value)?;
            let name = &name[..name.len().min(MAX_NAME_BYTES)];
            if !names.insert(name.to_ascii_lowercase()) {
                return Err(failed(name, ConfigSetReason::Duplicate));
            }
            changes.extend(directive.map(|directive| (name, directive, value)));
        }
        let mut changed = self.clone();
        for (name, directive, value) in changes {
            let failed = |reason| failed(&name.to_ascii_lowercase(), reason);
            if value.len() > MAX_VALUE_BYTES {
                return Err(failed(ConfigSetReason::TooLong));
            }
            (directive.parse_into)(&mut changed, value)
                .map_err(|cause| failed(ConfigSetReason::Value(cause)))?;
        }
        Ok(changed)
    }
}

/// Returns whether `name` is anything but a supported directive: one that setd ignores, one that it
/// refuses, or an unknown name. Among the names of a CONFIG SET that has succeeded, these are the
/// ones that had no effect.
pub fn is_unsupported(name: &[u8]) -> bool {
    Directive::find(name).is_none()
}

/// Returns the directive that CONFIG SET may change under `name`, or `None` if the name is accepted
/// and ignored. `value` matters only for a directive that setd refuses, which may have one harmless
/// value.
fn find_settable(name: &[u8], value: &[u8]) -> Result<Option<&'static Directive>, SetError> {
    let name = &name[..name.len().min(MAX_NAME_BYTES)];
    let reason = match Directive::find(name) {
        Some(directive) => match directive.settable {
            Settable::Live | Settable::Secret => return Ok(Some(directive)),
            Settable::Fixed => ConfigSetReason::Immutable,
            Settable::Protected => ConfigSetReason::Protected,
        },
        None => match Unsupported::find(&name.to_ascii_lowercase()) {
            Some(Unsupported::Ignored) => return Ok(None),
            Some(Unsupported::Refused(it)) if it.is_harmless_with(value) => return Ok(None),
            Some(Unsupported::Refused(refusal)) => ConfigSetReason::Unsupported(refusal.reason),
            None => return Err(SetError::Unknown(name.escape_ascii().to_string())),
        },
    };
    Err(failed(name, reason))
}

fn failed(name: &[u8], reason: ConfigSetReason) -> SetError {
    SetError::Failed { name: name.escape_ascii().to_string(), reason }
}
