//! Parsers for the arguments of commands: options, integers, times and database numbers. Their
//! error texts are those that Redis gives.

use super::error::Error;
use crate::formats::text::parse_integer;
use crate::keyspace::ExpiryCondition;

/// The words of a request: the command's name, then its arguments.
pub type Words<'a> = &'a [&'a [u8]];

/// An option's name in lower case, so that a `match` on its bytes ignores case without allocating.
pub struct OptionKeyword {
    letters: [u8; Self::MAX],
    /// The length of the whole word, which may be longer than `letters`.
    len: usize,
}

impl OptionKeyword {
    const MAX: usize = 16;

    /// Converts `word` to lower case.
    #[inline]
    pub fn of(word: &[u8]) -> Self {
        let mut letters = [0; Self::MAX];
        for (letter, byte) in letters.iter_mut().zip(word) {
            *letter = byte.to_ascii_lowercase();
        }
        Self { letters, len: word.len() }
    }

    /// The lower-case word, or `?`, which matches no option, if the word is too long to be one.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.letters.get(..self.len).unwrap_or(b"?")
    }
}

/// Whether `word` equals `keyword`, ignoring ASCII case.
pub fn is(word: &[u8], keyword: &str) -> bool {
    word.eq_ignore_ascii_case(keyword.as_bytes())
}

/// A cursor over the options at the end of a request. It holds the words not yet taken.
pub struct Options<'a>(pub Words<'a>);

impl<'a> Options<'a> {
    /// Takes the next word as it is.
    pub fn word(&mut self) -> Option<&'a [u8]> {
        self.0.split_off_first().copied()
    }

    /// Takes the next word as the name of an option.
    pub fn keyword(&mut self) -> Option<OptionKeyword> {
        self.word().map(OptionKeyword::of)
    }

    /// Takes the value of the option just read. A missing value is a syntax error.
    pub fn value(&mut self) -> Result<&'a [u8], Error> {
        self.word().ok_or(Error::Syntax)
    }

    /// Takes the value of the option just read, as an integer.
    pub fn integer(&mut self) -> Result<i64, Error> {
        integer(self.value()?)
    }
}

#[inline]
pub fn integer(word: &[u8]) -> Result<i64, Error> {
    parse_integer(word).ok_or(Error::NotAnInteger)
}

/// Parses an integer that is at least `min`. Any other word gives the error text `otherwise`.
pub fn at_least(min: usize, word: &[u8], otherwise: &'static str) -> Result<usize, Error> {
    let number = parse_integer(word).and_then(|number| usize::try_from(number).ok());
    number.filter(|&number| number >= min).ok_or(Error::Plain(otherwise))
}

/// Parses an integer that fits in 32 bits.
pub fn small_integer(word: &[u8]) -> Result<i32, Error> {
    let out_of_range =
        Error::Plain("value is out of range, value must between -2147483648 and 2147483647");
    i32::try_from(integer(word)?).or(Err(out_of_range))
}

/// Checks that `index` is the number of one of `count` databases.
pub fn database(count: usize, index: i32) -> Result<usize, Error> {
    let known = usize::try_from(index).ok().filter(|&db| db < count);
    known.ok_or(Error::Plain("DB index is out of range"))
}

/// How a command states a time: in which unit, and whether as a TTL or as a Unix time.
#[derive(Clone, Copy)]
pub struct TimeFormat {
    /// The unit of the time, in milliseconds.
    pub milliseconds_each: i64,
    /// Whether the time counts from 1970, and not from now.
    pub absolute: bool,
}

impl TimeFormat {
    pub const SECONDS: Self = Self { milliseconds_each: 1000, absolute: false };
    pub const MILLISECONDS: Self = Self { milliseconds_each: 1, absolute: false };
    pub const UNIX_SECONDS: Self = Self { milliseconds_each: 1000, absolute: true };
    pub const UNIX_MILLISECONDS: Self = Self { milliseconds_each: 1, absolute: true };

    /// Converts a command's `time` to milliseconds since 1970. `None` if that overflows.
    pub fn expiry_time(self, time: i64, now: i64) -> Option<i64> {
        time.checked_mul(self.milliseconds_each)?.checked_add(if self.absolute { 0 } else { now })
    }

    /// Converts `expiry_time` to the milliseconds since 1970 or from `now`, as this format counts.
    /// The result is never negative.
    pub fn milliseconds(self, expiry_time: i64, now: i64) -> i64 {
        expiry_time.saturating_sub(if self.absolute { 0 } else { now }).max(0)
    }
}

/// Parses a timeout in milliseconds. As in Redis, adding it to the wall-clock time `now` must not
/// overflow.
pub fn parse_timeout(timeout: &[u8], now: i64) -> Result<u64, Error> {
    match parse_integer(timeout).ok_or(Error::Plain("timeout is not an integer or out of range"))? {
        ..0 => Err(Error::Plain("timeout is negative")),
        timeout if now.checked_add(timeout).is_none() => {
            Err(Error::Plain("timeout is out of range"))
        }
        timeout => Ok(timeout as u64),
    }
}

pub fn invalid_expire_time(command: &[u8]) -> Error {
    Error::quoting("invalid expire time in '", &command.to_ascii_lowercase(), "' command")
}

/// The error for a subcommand of `container` that has more arguments than it takes.
pub fn wrong_subcommand_use(container: &str, words: Words<'_>) -> Error {
    let advice = format!("'. Try {container} HELP.");
    Error::quoting("unknown subcommand or wrong number of arguments for '", words[1], &advice)
}

/// Parses NX, XX, GT or LT. `None` for any other word.
pub fn parse_condition(word: &[u8]) -> Option<ExpiryCondition> {
    match OptionKeyword::of(word).bytes() {
        b"nx" => Some(ExpiryCondition::HasNone),
        b"xx" => Some(ExpiryCondition::HasOne),
        b"gt" => Some(ExpiryCondition::Later),
        b"lt" => Some(ExpiryCondition::Earlier),
        _ => None,
    }
}
