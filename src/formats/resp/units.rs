//! Splits the AOF or a primary's replication stream into *units*. A unit is one command, or a whole
//! transaction from MULTI to EXEC.
//!
//! A unit is applied only when all of it has arrived, so a crash or a broken link never leaves half
//! a transaction. [`UnitReader`] finds the end of a unit, and [`for_each_command`] then visits its
//! commands.
//!
//! ```text
//! | SADD .. | MULTI | SREM .. | SADD .. | EXEC | DEL .. |
//! |< unit  >|<------------- unit ------------->|< unit >|
//! ```

use super::{Limits, ProtocolError, ReadOutcome, RequestReader};
use crate::formats::text::parse_integer;

/// The tag that marks an ECHO as a *shortcut*: `ECHO "setd:3 <count> <quoted command>"`. Such an
/// ECHO, which carries data for setd and is harmless to Redis, is called an *envelope*.
///
/// A shortcut lets one stream serve both setd and Redis. setd runs the quoted command, which Redis
/// lacks, and skips the next `count` commands. Redis ignores the ECHO and runs those commands,
/// which have the same effect.
pub const SHORTCUT_ENVELOPE: &str = "setd:3";

/// Why the input is not a valid sequence of units.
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

/// Finds the end of each unit. Like a [`RequestReader`], it is called again with the same bytes and
/// more behind them until they hold a whole unit.
#[derive(Debug, Default)]
pub struct UnitReader {
    reader: RequestReader,
    /// The total length of the complete commands in an unfinished transaction.
    checked: usize,
}

impl UnitReader {
    /// Returns the offset within the current unit of the command that is incomplete or malformed.
    pub fn position(&self) -> usize {
        self.checked
    }

    /// Returns the length of the unit at the start of `input`, or `None` if it is incomplete.
    pub fn next(&mut self, input: &[u8]) -> Result<Option<usize>, UnitError> {
        let mut words = Vec::new();
        loop {
            words.clear();
            let Some(len) = read_command(&mut self.reader, &input[self.checked..], &mut words)?
            else {
                return Ok(None);
            };
            let in_transaction = self.checked > 0;
            let is_multi = is_command(&words, "multi");
            let is_exec = is_command(&words, "exec");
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

/// Calls `run` for each command of a complete unit, except MULTI, EXEC and the commands that a
/// shortcut replaces.
///
/// `run` receives the command's words, and those of the command that ran before it in the unit
/// (empty for the first). Its error is returned with the command's offset in `unit`.
pub fn for_each_command<E>(
    unit: &[u8],
    mut run: impl FnMut(&[&[u8]], &[&[u8]]) -> Result<(), E>,
) -> Result<(), (usize, E)> {
    let mut offset = 0;
    let mut words = Vec::new();
    let mut previous = Vec::new();
    let mut to_skip = 0;
    while let Ok(Some(len)) =
        read_command(&mut RequestReader::default(), &unit[offset..], &mut words)
    {
        if to_skip > 0 {
            to_skip -= 1;
        } else if !(words.is_empty() || is_command(&words, "multi") || is_command(&words, "exec")) {
            run(&words, &previous).map_err(|error| (offset, error))?;
            to_skip = replaced_command_count(&words).unwrap_or(0);
            std::mem::swap(&mut words, &mut previous);
        }
        words.clear();
        offset += len;
    }
    Ok(())
}

/// If `words` is a shortcut (see [`SHORTCUT_ENVELOPE`]), returns the number of following commands
/// that it replaces.
#[inline]
pub fn replaced_command_count(words: &[&[u8]]) -> Option<usize> {
    let [name, envelope] = words else { return None };
    let rest = envelope.strip_prefix(SHORTCUT_ENVELOPE.as_bytes())?.strip_prefix(b" ")?;
    let count = parse_integer(rest.split(|&byte| byte == b' ').next()?)?;
    if name.eq_ignore_ascii_case(b"echo") { count.try_into().ok() } else { None }
}

/// Returns true if `words` is the command `name` without arguments.
fn is_command(words: &[&[u8]], name: &str) -> bool {
    matches!(words, [only] if only.eq_ignore_ascii_case(name.as_bytes()))
}

/// Parses one command into `words` and returns its length, or `None` if it is incomplete. An
/// annotation line in Redis's AOF, such as `#TS:..`, counts as a command without words.
fn read_command<'a>(
    reader: &mut RequestReader,
    input: &'a [u8],
    words: &mut Vec<&'a [u8]>,
) -> Result<Option<usize>, UnitError> {
    match input {
        [] => Ok(None),
        [b'*', ..] => match reader.read(input, &Limits::TRUSTED, words)? {
            ReadOutcome::Array { len } if !words.is_empty() => Ok(Some(len)),
            ReadOutcome::Incomplete => Ok(None),
            _ => Err(ProtocolError::ArgumentCount.into()),
        },
        [b'#', text @ ..] if text.first().is_none_or(u8::is_ascii_uppercase) => {
            match reader.read(input, &Limits::TRUSTED, words)? {
                ReadOutcome::Array { len } | ReadOutcome::Inline { len, .. } => Ok(Some(len)),
                ReadOutcome::Incomplete => Ok(None),
            }
        }
        [other, ..] => Err(UnitError::NotCommand(*other)),
    }
}
