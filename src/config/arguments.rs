//! Splits the command line as redis-server does: an optional configuration file, and then
//! `--directive value ...` flags, each of which acts as one more line of that file.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use super::error::Problem;
use super::table::is_secret;
use crate::formats::text::split_words;

/// The command line, split up but not yet validated.
pub(super) struct ConfigArguments<'a> {
    pub file: Option<&'a Path>,
    /// Each flag as the words of a configuration line: the directive's name, and then its values.
    pub flags: Vec<Vec<Vec<u8>>>,
}

impl<'a> ConfigArguments<'a> {
    pub fn parse(arguments: &'a [OsString]) -> Result<Self, Problem> {
        let mut parsed = Self { file: None, flags: Vec::new() };
        for (index, argument) in arguments.iter().enumerate() {
            let bytes = argument.as_bytes();
            // A password may begin with two dashes.
            let awaits_secret =
                matches!(parsed.flags.last().map(Vec::as_slice), Some([name]) if is_secret(name));
            match (bytes, parsed.flags.last_mut()) {
                ([b'-', b'-', flag @ ..], _) if !awaits_secret => parsed.flags.push(words(flag)?),
                (_, Some(flag)) => flag.push(bytes.into()),
                ([b'-', _, ..], None) => return Err(Problem::StrayArgument(index + 1)),
                (_, None) if index == 0 => parsed.file = Some(argument.as_ref()),
                (_, None) => return Err(Problem::StrayArgument(index + 1)),
            }
        }
        Ok(parsed)
    }
}

/// Splits a flag without its dashes into words. It can be `name`, `name=value` or `name value ...`.
fn words(flag: &[u8]) -> Result<Vec<Vec<u8>>, Problem> {
    Ok(match flag.iter().position(|byte| matches!(byte, b'=' | b' ')) {
        Some(at) if flag[at] == b'=' => vec![flag[..at].into(), flag[at + 1..].into()],
        _ => split_words(flag)?,
    })
}
