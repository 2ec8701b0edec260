//! The [`Syntax`] trait, which parses and formats a directive's value, and its implementations for
//! single values: numbers, sizes, switches, keywords, hosts and paths. The table in `directives`
//! names one syntax for each directive.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{self, Path, PathBuf};

/// Why a value was refused. The text is that of Redis 7.0 wherever Redis has one for the case.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ValueError {
    #[error("argument couldn't be parsed into an integer")]
    NotInteger,
    #[error("argument must be a memory value")]
    NotMemory,
    #[error("argument must be between {0} and {1} inclusive")]
    OutOfRange(i64, i64),
    #[error("argument(s) must be one of the following: {0}")]
    NotKeyword(String),
    #[error("{0}")]
    Malformed(&'static str),
}

/// One way to write values of type `T` as text. `parse_into` must accept whatever `format_for_file`
/// returns.
pub(super) trait Syntax<T> {
    /// Parses `text` into `value`. The old value is passed in because some directives change only a
    /// part of it.
    fn parse_into(&self, text: &[u8], value: &mut T) -> Result<(), ValueError>;

    /// Formats the value for a configuration file.
    fn format_for_file(&self, value: &T) -> Vec<u8>;

    /// Formats the value for CONFIG GET.
    fn format_for_get(&self, value: &T) -> Vec<u8> {
        self.format_for_file(value)
    }

    /// Returns whether the text is several words with spaces between them.
    fn is_list(&self) -> bool {
        false
    }
}

/// The syntax of an integer from a minimum to a maximum, both inclusive.
pub(super) struct Number(pub i64, pub i64);

impl Number {
    pub fn parse<T: TryFrom<i64>>(&self, text: &[u8]) -> Result<T, ValueError> {
        self.check(crate::formats::text::parse_integer(text).ok_or(ValueError::NotInteger)?)
    }

    fn check<T: TryFrom<i64>>(&self, number: i64) -> Result<T, ValueError> {
        match T::try_from(number) {
            Ok(fitting) if (self.0..=self.1).contains(&number) => Ok(fitting),
            _ => Err(ValueError::OutOfRange(self.0, self.1)),
        }
    }
}

impl<T: TryFrom<i64> + ToString> Syntax<T> for Number {
    fn parse_into(&self, text: &[u8], value: &mut T) -> Result<(), ValueError> {
        *value = self.parse(text)?;
        Ok(())
    }

    fn format_for_file(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }
}

/// The syntax of a size in bytes with an optional unit, such as `64mb`. The field is the minimum.
pub(super) struct Memory(pub i64);

impl Memory {
    /// Each suffix with its bytes. Formatting takes the first that divides the size evenly, so the
    /// order matters.
    const UNITS: [(&str, i64); 8] = [
        ("gb", 1 << 30),
        ("mb", 1 << 20),
        ("kb", 1 << 10),
        ("", 1),
        ("b", 1),
        ("k", 1_000),
        ("m", 1_000_000),
        ("g", 1_000_000_000),
    ];

    pub fn parse<T: TryFrom<i64>>(&self, text: &[u8]) -> Result<T, ValueError> {
        let (digits, unit) = text.split_at(text.iter().take_while(|c| c.is_ascii_digit()).count());
        let (_, scale) = Self::UNITS
            .iter()
            .find(|(name, _)| !digits.is_empty() && unit.eq_ignore_ascii_case(name.as_bytes()))
            .ok_or(ValueError::NotMemory)?;
        let count = String::from_utf8_lossy(digits).parse::<i64>().ok();
        let bytes = count.and_then(|count| count.checked_mul(*scale));
        Number(self.0, i64::MAX).check(bytes.ok_or(ValueError::OutOfRange(self.0, i64::MAX))?)
    }
}

impl<T: TryFrom<i64> + TryInto<i64> + ToString + Copy> Syntax<T> for Memory {
    fn parse_into(&self, text: &[u8], value: &mut T) -> Result<(), ValueError> {
        *value = self.parse(text)?;
        Ok(())
    }

    fn format_for_file(&self, value: &T) -> Vec<u8> {
        let bytes: i64 = (*value).try_into().unwrap_or(i64::MAX);
        let exact = Self::UNITS.iter().find(|(_, scale)| bytes != 0 && bytes % scale == 0);
        let (unit, scale) = exact.unwrap_or(&("", 1));
        format!("{}{unit}", bytes / scale).into()
    }

    fn format_for_get(&self, value: &T) -> Vec<u8> {
        value.to_string().into()
    }
}

/// The syntax of a file mode, in octal.
pub(super) struct Permissions;

impl Syntax<u32> for Permissions {
    fn parse_into(&self, text: &[u8], value: &mut u32) -> Result<(), ValueError> {
        let mode = u32::from_str_radix(&String::from_utf8_lossy(text), 8).ok();
        *value = mode
            .filter(|mode| *mode <= 0o777)
            .ok_or(ValueError::Malformed("argument must be an octal number from 0 to 777"))?;
        Ok(())
    }

    fn format_for_file(&self, value: &u32) -> Vec<u8> {
        format!("{value:o}").into()
    }
}

/// The syntax of a switch: `yes` or `no`.
pub(super) struct YesNo;

impl Syntax<bool> for YesNo {
    fn parse_into(&self, text: &[u8], value: &mut bool) -> Result<(), ValueError> {
        *value = match &text.to_ascii_lowercase()[..] {
            b"yes" => true,
            b"no" => false,
            _ => return Err(ValueError::Malformed("argument must be 'yes' or 'no'")),
        };
        Ok(())
    }

    fn format_for_file(&self, value: &bool) -> Vec<u8> {
        if *value { "yes" } else { "no" }.into()
    }
}

/// The syntax of a switch of Redis's that setd cannot turn off.
pub(super) struct OnlyYes;

impl Syntax<bool> for OnlyYes {
    fn parse_into(&self, text: &[u8], value: &mut bool) -> Result<(), ValueError> {
        YesNo.parse_into(text, value)?;
        value.then_some(()).ok_or(ValueError::Malformed("setd supports only 'yes'"))
    }

    fn format_for_file(&self, value: &bool) -> Vec<u8> {
        YesNo.format_for_file(value)
    }
}

/// An enum whose variants are spelled as single words.
pub(super) trait KeywordEnum: Copy + 'static {
    /// Each variant with its word.
    const NAMES: &[(&str, Self)];

    fn word(self) -> &'static str;
}

/// The syntax of a [`KeywordEnum`]: one of its words, in either case.
pub(super) struct OneKeyword;

impl<T: KeywordEnum> Syntax<T> for OneKeyword {
    fn parse_into(&self, text: &[u8], value: &mut T) -> Result<(), ValueError> {
        let is_given = |name: &str| text.eq_ignore_ascii_case(name.as_bytes());
        if let Some((_, variant)) = T::NAMES.iter().find(|(name, _)| is_given(name)) {
            *value = *variant;
            return Ok(());
        }
        let choices = T::NAMES.iter().map(|(name, _)| *name).collect::<Vec<_>>().join(", ");
        Err(ValueError::NotKeyword(choices))
    }

    fn format_for_file(&self, value: &T) -> Vec<u8> {
        value.word().into()
    }
}

/// The syntax that accepts any bytes, as for a password.
pub(super) struct Bytes;

impl Syntax<Vec<u8>> for Bytes {
    fn parse_into(&self, text: &[u8], value: &mut Vec<u8>) -> Result<(), ValueError> {
        *value = text.into();
        Ok(())
    }

    fn format_for_file(&self, value: &Vec<u8>) -> Vec<u8> {
        value.clone()
    }
}

/// Returns whether `text` has only the characters of a host's name or address. Hosts appear in
/// INFO's lines, so they must hold none of its separators.
pub fn is_host(text: &[u8]) -> bool {
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b".-_:%".contains(byte);
    text.len() <= 255 && text.iter().all(is_allowed)
}

pub(super) fn parse_host(text: &[u8]) -> Result<String, ValueError> {
    is_host(text)
        .then(|| String::from_utf8_lossy(text).into())
        .ok_or(ValueError::Malformed("argument must be a host name or an IP address"))
}

/// The syntax of a host's name or address, where an empty string means none.
pub(super) struct OptionalHost;

impl Syntax<Option<String>> for OptionalHost {
    fn parse_into(&self, text: &[u8], value: &mut Option<String>) -> Result<(), ValueError> {
        let host = parse_host(text)?;
        *value = (!host.is_empty()).then_some(host);
        Ok(())
    }

    fn format_for_file(&self, value: &Option<String>) -> Vec<u8> {
        value.clone().unwrap_or_default().into()
    }
}

/// The syntax of the name of a file in `dir`. A path is refused.
pub(super) struct FileName;

impl Syntax<String> for FileName {
    fn parse_into(&self, text: &[u8], value: &mut String) -> Result<(), ValueError> {
        let is_forbidden = |c: char| c.is_control() || matches!(c, '/' | '\\');
        *value = String::from_utf8(text.into())
            .ok()
            .filter(|name| !matches!(&name[..], "" | "." | "..") && !name.contains(is_forbidden))
            .ok_or(ValueError::Malformed("argument must be a name in UTF-8, not a path"))?;
        Ok(())
    }

    fn format_for_file(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }
}

pub(super) fn as_path(text: &[u8]) -> &Path {
    OsStr::from_bytes(text).as_ref()
}

fn path_bytes(path: &Path) -> Vec<u8> {
    path.as_os_str().as_bytes().into()
}

/// The syntax of a path, where an empty string means none.
pub(super) struct OptionalPath;

impl Syntax<Option<PathBuf>> for OptionalPath {
    fn parse_into(&self, text: &[u8], value: &mut Option<PathBuf>) -> Result<(), ValueError> {
        *value = (!text.is_empty()).then(|| as_path(text).into());
        Ok(())
    }

    fn format_for_file(&self, value: &Option<PathBuf>) -> Vec<u8> {
        value.as_deref().map(path_bytes).unwrap_or_default()
    }
}

/// The syntax of a directory's path, which must not be empty.
pub(super) struct DirectoryPath;

impl Syntax<PathBuf> for DirectoryPath {
    fn parse_into(&self, text: &[u8], value: &mut PathBuf) -> Result<(), ValueError> {
        if text.is_empty() {
            return Err(ValueError::Malformed("argument must name a folder"));
        }
        *value = as_path(text).into();
        Ok(())
    }

    fn format_for_file(&self, value: &PathBuf) -> Vec<u8> {
        path_bytes(value)
    }

    /// Reports an absolute path, because backup scripts use it to find the RDB file from their own
    /// working directory.
    fn format_for_get(&self, value: &PathBuf) -> Vec<u8> {
        path_bytes(path::absolute(value).as_ref().unwrap_or(value))
    }
}
