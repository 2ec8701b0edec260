//! Reads requests from a buffer that may end at any byte.

use crate::formats::text::{parse_integer, split_words};

/// What a request may announce.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub arguments: usize,
    pub argument_len: usize,
    pub inline_len: usize,
    /// Only changes the wording of the errors.
    pub unauthenticated: bool,
}

impl Limits {
    /// For the append-only file and a primary, whose requests were admitted once already.
    pub const TRUSTED: Self = Self {
        arguments: i32::MAX as usize,
        argument_len: isize::MAX as usize,
        inline_len: 64 * 1024,
        unauthenticated: false,
    };

    /// Enough for `HELLO 3 AUTH user password SETNAME name`.
    pub const UNAUTHENTICATED: Self = Self {
        arguments: 10,
        argument_len: 16 * 1024,
        inline_len: 64 * 1024,
        unauthenticated: true,
    };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("invalid multibulk length")]
    ArgumentCount,
    #[error("invalid bulk length")]
    ArgumentLength,
    #[error("unauthenticated multibulk length")]
    UnauthenticatedCount,
    #[error("unauthenticated bulk length")]
    UnauthenticatedLength,
    #[error("too big mbulk count string")]
    CountLineTooLong,
    #[error("too big bulk count string")]
    LengthLineTooLong,
    #[error("expected '$', got '{}'", .0.escape_ascii())]
    NotBulk(u8),
    #[error("expected CRLF after bulk data")]
    UnterminatedArgument,
    #[error("too big inline request")]
    InlineTooLong,
    #[error("unbalanced quotes in request")]
    UnbalancedQuotes,
}

/// The outcome of one [`Reader::read`].
#[derive(Debug, PartialEq, Eq)]
pub enum Read {
    /// Offer the same bytes again, with more behind them.
    Incomplete,
    /// A request of `len` bytes. Its arguments, possibly none, were appended.
    Array { len: usize },
    /// An inline request. Unquoting changes its words, so they cannot borrow from the buffer.
    Inline { len: usize, words: Vec<Vec<u8>> },
}

/// Remembers how much of an unfinished request has been checked, so that a request is walked at
/// most twice however it is split, and holds no memory for it meanwhile.
#[derive(Debug, Default)]
pub struct Reader {
    checked: usize,
    arguments_left: usize,
}

/// A count or length line is a sign and 19 digits at most; Redis waits this long for its end.
const MAX_HEADER_LINE: usize = 64 * 1024;

impl Reader {
    /// Reads the request at the start of `input`.
    #[inline(always)]
    pub fn read<'a>(
        &mut self,
        input: &'a [u8],
        limits: &Limits,
        arguments: &mut Vec<&'a [u8]>,
    ) -> Result<Read, ProtocolError> {
        match input.first() {
            None => return Ok(Read::Incomplete),
            Some(b'*') => {}
            Some(_) => return self.read_inline(input, limits),
        }
        if self.arguments_left > 0 && !self.walk(input, limits, |_| {})? {
            return Ok(Read::Incomplete);
        }
        self.checked = 0;
        let Some((count, after)) = header(input, 1, Header::Count)? else {
            return Ok(Read::Incomplete);
        };
        let count = usize::try_from(count).unwrap_or(0);
        if count > limits.arguments {
            return Err(if limits.unauthenticated {
                ProtocolError::UnauthenticatedCount
            } else {
                ProtocolError::ArgumentCount
            });
        }
        self.checked = after;
        self.arguments_left = count;
        let earlier = arguments.len();
        let walked = self.walk(input, limits, |argument| arguments.push(argument));
        if walked != Ok(true) {
            arguments.truncate(earlier);
            return walked.map(|_| Read::Incomplete);
        }
        Ok(Read::Array { len: std::mem::take(&mut self.checked) })
    }

    /// Goes on through the arguments, and tells whether the last one is there.
    #[inline(always)]
    fn walk<'a>(
        &mut self,
        input: &'a [u8],
        limits: &Limits,
        mut found: impl FnMut(&'a [u8]),
    ) -> Result<bool, ProtocolError> {
        // In locals, which stay in registers.
        let mut at = self.checked;
        let mut left = self.arguments_left;
        while left > 0 {
            match input.get(at) {
                None => break,
                Some(b'$') => {}
                Some(&other) => return Err(ProtocolError::NotBulk(other)),
            }
            let Some((len, start)) = header(input, at + 1, Header::Length)? else { break };
            let len = usize::try_from(len).map_err(|_| ProtocolError::ArgumentLength)?;
            if len > limits.argument_len {
                return Err(if limits.unauthenticated {
                    ProtocolError::UnauthenticatedLength
                } else {
                    ProtocolError::ArgumentLength
                });
            }
            match input.get(start..start + len + 2) {
                None => break,
                Some([argument @ .., b'\r', b'\n']) => found(argument),
                Some(_) => return Err(ProtocolError::UnterminatedArgument),
            }
            at = start + len + 2;
            left -= 1;
        }
        self.checked = at;
        self.arguments_left = left;
        Ok(left == 0)
    }

    #[cold]
    fn read_inline(&mut self, input: &[u8], limits: &Limits) -> Result<Read, ProtocolError> {
        let line_end = memchr::memchr(b'\n', &input[self.checked..]).map(|at| self.checked + at);
        if line_end.unwrap_or(input.len()) > limits.inline_len {
            return Err(ProtocolError::InlineTooLong);
        }
        let Some(end) = line_end else {
            self.checked = input.len();
            return Ok(Read::Incomplete);
        };
        self.checked = 0;
        let words = split_words(&input[..end]).map_err(|_| ProtocolError::UnbalancedQuotes)?;
        Ok(Read::Inline { len: end + 1, words })
    }
}

#[derive(Clone, Copy)]
enum Header {
    Count,
    Length,
}

/// The number on the line at `start`, and where the next line begins.
#[inline(always)]
fn header(input: &[u8], start: usize, kind: Header) -> Result<Option<(i64, usize)>, ProtocolError> {
    let digit = |byte: u8| i64::from(byte - b'0');
    match input[start..] {
        [ones @ b'0'..=b'9', b'\r', b'\n', ..] => Ok(Some((digit(ones), start + 3))),
        [tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', b'\n', ..] => {
            Ok(Some((digit(tens) * 10 + digit(ones), start + 4)))
        }
        _ => long_header(input, start, kind),
    }
}

fn long_header(
    input: &[u8],
    start: usize,
    kind: Header,
) -> Result<Option<(i64, usize)>, ProtocolError> {
    let (invalid, too_long) = match kind {
        Header::Count => (ProtocolError::ArgumentCount, ProtocolError::CountLineTooLong),
        Header::Length => (ProtocolError::ArgumentLength, ProtocolError::LengthLineTooLong),
    };
    let line = &input[start..];
    let Some(end) = memchr::memchr(b'\r', line) else {
        return if line.len() >= MAX_HEADER_LINE { Err(too_long) } else { Ok(None) };
    };
    match (parse_integer(&line[..end]), line.get(end + 1)) {
        (Some(_), None) => Ok(None),
        (Some(number), Some(b'\n')) => Ok(Some((number, start + end + 2))),
        _ => Err(invalid),
    }
}
