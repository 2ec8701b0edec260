//! An incremental, zero-copy parser of RESP requests.
//!
//! The input may end at any byte. The caller keeps an incomplete request in its buffer, and calls
//! again when more has arrived. Arguments are slices of that buffer.
//!
//! ```text
//! *<count>\r\n  $<length>\r\n<bytes>\r\n  ..      an array of `count` bulk strings
//! <word> <word> ..\n                              inline: any request that does not start with *
//! ```

use crate::formats::text::{parse_integer, split_words};

/// The size limits on one request.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The maximum number of arguments, including the command's name.
    pub arguments: usize,
    /// The maximum length of one argument, in bytes.
    pub argument_len: usize,
    /// The maximum length of an inline request, in bytes.
    pub inline_len: usize,
    /// Whether the client has yet to authenticate. This changes only the wording of the errors.
    pub unauthenticated: bool,
}

impl Limits {
    /// The limits for the AOF and for a primary's replication stream, whose requests have been
    /// accepted once already.
    pub const TRUSTED: Self = Self {
        arguments: i32::MAX as usize,
        argument_len: isize::MAX as usize,
        inline_len: 64 * 1024,
        unauthenticated: false,
    };

    /// The limits before authentication, which are enough for `HELLO 3 AUTH user password SETNAME
    /// name`.
    pub const UNAUTHENTICATED: Self = Self {
        arguments: 10,
        argument_len: 16 * 1024,
        inline_len: 64 * 1024,
        unauthenticated: true,
    };
}

/// Why the input is not a valid request. The texts are sent to the client.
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

/// The outcome of one [`RequestReader::read`].
#[derive(Debug, PartialEq, Eq)]
pub enum ReadOutcome {
    /// The request is not complete. Call again with the same bytes and more behind them.
    Incomplete,
    /// An array request of `len` bytes. Its arguments, possibly none, were appended to the caller's
    /// vector.
    Array { len: usize },
    /// An inline request of `len` bytes. Unquoting changes its words, so they cannot borrow from
    /// the buffer.
    Inline { len: usize, words: Vec<Vec<u8>> },
}

/// The parser's state for one connection.
///
/// It remembers how much of an incomplete request has been validated, so that a request is scanned
/// at most twice however it is split: once as it arrives, and once to collect its arguments. It
/// holds no heap memory meanwhile.
#[derive(Debug, Default)]
pub struct RequestReader {
    /// The number of bytes of the incomplete request that have been validated.
    checked: usize,
    /// The number of its arguments that lie beyond `checked`.
    arguments_left: usize,
}

/// The number of bytes to wait for the end of a count or length line, as in Redis. A valid line has
/// at most a sign and 19 digits.
const MAX_HEADER_LINE: usize = 64 * 1024;

impl RequestReader {
    /// Parses the request at the start of `input`. If it is a complete array, appends its arguments
    /// to `arguments`.
    #[inline(always)]
    pub fn read<'a>(
        &mut self,
        input: &'a [u8],
        limits: &Limits,
        arguments: &mut Vec<&'a [u8]>,
    ) -> Result<ReadOutcome, ProtocolError> {
        match input.first() {
            None => return Ok(ReadOutcome::Incomplete),
            Some(b'*') => {}
            Some(_) => return self.read_inline(input, limits),
        }
        // An earlier call left this request incomplete, so validate only the new bytes. Once all
        // have arrived, the request is parsed again from its start to collect the arguments.
        if self.arguments_left > 0 && !self.scan_arguments(input, limits, |_| {})? {
            return Ok(ReadOutcome::Incomplete);
        }
        self.checked = 0;
        // The count starts at offset 1, after the `*`.
        let Some((count, after)) = parse_header(input, 1, HeaderKind::Count)? else {
            return Ok(ReadOutcome::Incomplete);
        };
        // A negative count makes an empty request.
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
        let scanned = self.scan_arguments(input, limits, |argument| arguments.push(argument));
        if scanned != Ok(true) {
            arguments.truncate(earlier);
            return scanned.map(|_| ReadOutcome::Incomplete);
        }
        Ok(ReadOutcome::Array { len: std::mem::take(&mut self.checked) })
    }

    /// Scans the arguments from `self.checked` on, and passes each complete one to `found`. Returns
    /// true if the last argument is complete.
    #[inline(always)]
    fn scan_arguments<'a>(
        &mut self,
        input: &'a [u8],
        limits: &Limits,
        mut found: impl FnMut(&'a [u8]),
    ) -> Result<bool, ProtocolError> {
        // The state is copied to locals, which stay in registers.
        let mut at = self.checked;
        let mut left = self.arguments_left;
        while left > 0 {
            match input.get(at) {
                None => break,
                Some(b'$') => {}
                Some(&other) => return Err(ProtocolError::NotBulk(other)),
            }
            let Some((len, start)) = parse_header(input, at + 1, HeaderKind::Length)? else {
                break;
            };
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
    fn read_inline(&mut self, input: &[u8], limits: &Limits) -> Result<ReadOutcome, ProtocolError> {
        let line_end = memchr::memchr(b'\n', &input[self.checked..]).map(|at| self.checked + at);
        if line_end.unwrap_or(input.len()) > limits.inline_len {
            return Err(ProtocolError::InlineTooLong);
        }
        let Some(end) = line_end else {
            self.checked = input.len();
            return Ok(ReadOutcome::Incomplete);
        };
        self.checked = 0;
        let words = split_words(&input[..end]).map_err(|_| ProtocolError::UnbalancedQuotes)?;
        Ok(ReadOutcome::Inline { len: end + 1, words })
    }
}

/// The kind of a header line: an array's `*<count>` or a bulk string's `$<length>`.
#[derive(Clone, Copy)]
enum HeaderKind {
    Count,
    Length,
}

/// Parses the number of a header line. `start` is the offset just after the `*` or `$`. Returns the
/// number with the offset of the next line, or `None` if the line is incomplete.
#[inline(always)]
fn parse_header(
    input: &[u8],
    start: usize,
    kind: HeaderKind,
) -> Result<Option<(i64, usize)>, ProtocolError> {
    let digit = |byte: u8| i64::from(byte - b'0');
    match input[start..] {
        [ones @ b'0'..=b'9', b'\r', b'\n', ..] => Ok(Some((digit(ones), start + 3))),
        [tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', b'\n', ..] => {
            Ok(Some((digit(tens) * 10 + digit(ones), start + 4)))
        }
        _ => parse_long_header(input, start, kind),
    }
}

/// The slow path of [`parse_header`], for anything but a complete line of one or two digits.
fn parse_long_header(
    input: &[u8],
    start: usize,
    kind: HeaderKind,
) -> Result<Option<(i64, usize)>, ProtocolError> {
    let (invalid, too_long) = match kind {
        HeaderKind::Count => (ProtocolError::ArgumentCount, ProtocolError::CountLineTooLong),
        HeaderKind::Length => (ProtocolError::ArgumentLength, ProtocolError::LengthLineTooLong),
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
