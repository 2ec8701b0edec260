//! Divides a log or a primary's stream into units: one command, or a whole transaction.

use super::{Limits, ProtocolError, Read, Reader};
use crate::formats::text::parse_integer;

/// `ECHO` of this word, a count and a command's quoted words stands for so many commands behind it.
/// Redis runs those, and setd the one.
pub const SHORTCUT_ENVELOPE: &str = "setd:3";

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum UnitError {
    #[error(transparent)]
    Protocol(#[from] ProtocolError),
    #[error("expected a command, got '{}'", .0.escape_ascii())]
    NotCommand(u8),
    #[error("MULTI inside a transaction")]
    NestedMulti,
    #[error("EXEC without MULTI")]
    StrayExec,
}

/// Like [`Reader`], it is offered the same bytes again until they hold a whole unit.
#[derive(Debug, Default)]
pub struct UnitReader {
    reader: Reader,
    /// The whole commands of an unfinished transaction.
    checked: usize,
}

impl UnitReader {
    /// Where the command starts that is unfinished or wrong.
    pub fn position(&self) -> usize {
        self.checked
    }

    /// The length of the unit at the start of `input`, if it is whole.
    pub fn next(&mut self, input: &[u8]) -> Result<Option<usize>, UnitError> {
        let mut words = Vec::new();
        loop {
            words.clear();
            let Some(len) = read_command(&mut self.reader, &input[self.checked..], &mut words)?
            else {
                return Ok(None);
            };
            let in_transaction = self.checked > 0;
            let is_multi = is(&words, "multi");
            let is_exec = is(&words, "exec");
            if is_multi && in_transaction {
                return Err(UnitError::NestedMulti);
            }
            if is_exec && !in_transaction {
                return Err(UnitError::StrayExec);
            }
            let ends = if in_transaction { is_exec } else { !is_multi };
            self.checked += len;
            if ends {
                return Ok(Some(std::mem::take(&mut self.checked)));
            }
        }
    }
}

/// Runs each command of a whole unit but MULTI, EXEC and those that a shortcut stands for, and shows
/// it the one before it in the unit. An error comes with its command's offset.
pub fn for_each_command<E>(
    unit: &[u8],
    mut run: impl FnMut(&[&[u8]], &[&[u8]]) -> Result<(), E>,
) -> Result<(), (usize, E)> {
    let mut offset = 0;
    let mut words = Vec::new();
    let mut previous = Vec::new();
    let mut replaced = 0;
    while let Ok(Some(len)) = read_command(&mut Reader::default(), &unit[offset..], &mut words) {
        if replaced > 0 {
            replaced -= 1;
        } else if !(words.is_empty() || is(&words, "multi") || is(&words, "exec")) {
            run(&words, &previous).map_err(|error| (offset, error))?;
            replaced = replaced_by(&words).unwrap_or(0);
            std::mem::swap(&mut words, &mut previous);
        }
        words.clear();
        offset += len;
    }
    Ok(())
}

/// For a shortcut, how many commands it stands for.
#[inline]
pub fn replaced_by(words: &[&[u8]]) -> Option<usize> {
    let [name, envelope] = words else { return None };
    let rest = envelope.strip_prefix(SHORTCUT_ENVELOPE.as_bytes())?.strip_prefix(b" ")?;
    let count = parse_integer(rest.split(|&byte| byte == b' ').next()?)?;
    if name.eq_ignore_ascii_case(b"echo") { count.try_into().ok() } else { None }
}

fn is(words: &[&[u8]], name: &str) -> bool {
    matches!(words, [only] if only.eq_ignore_ascii_case(name.as_bytes()))
}

/// Redis's `#` annotations are commands without words.
fn read_command<'a>(
    reader: &mut Reader,
    input: &'a [u8],
    words: &mut Vec<&'a [u8]>,
) -> Result<Option<usize>, UnitError> {
    match input {
        [] => Ok(None),
        [b'*', ..] => match reader.read(input, &Limits::TRUSTED, words)? {
            Read::Array { len } if !words.is_empty() => Ok(Some(len)),
            Read::Incomplete => Ok(None),
            _ => Err(ProtocolError::ArgumentCount.into()),
        },
        [b'#', text @ ..] if text.first().is_none_or(u8::is_ascii_uppercase) => {
            match reader.read(input, &Limits::TRUSTED, words)? {
                Read::Array { len } | Read::Inline { len, .. } => Ok(Some(len)),
                Read::Incomplete => Ok(None),
            }
        }
        [other, ..] => Err(UnitError::NotCommand(*other)),
    }
}
