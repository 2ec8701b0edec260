//! Loads ACL users from the configuration's `user` lines or from the aclfile, and writes the
//! aclfile for ACL SAVE.
//!
//! Both sources have one line for each user:
//!
//! ```text
//! user alice on #<SHA-256 of a password> ~app:* resetchannels -@all +@read
//! ```

use std::collections::BTreeMap;
use std::path::Path;

use super::command_lookup::CommandLookup;
use super::error::{RuleError, SourceError};
use super::password::PasswordHash;
use super::user::User;
use super::users::{DEFAULT_NAME, Users};
use crate::config::{self, Config};

/// The maximum size of the aclfile, which is enough for some hundred thousand users.
const MAX_FILE_BYTES: u64 = 64 << 20;

/// Returns the users that the configuration's `user` lines define. The default user is always among
/// them.
pub fn read_lines(config: &Config, lookup: &dyn CommandLookup) -> Result<Vec<User>, SourceError> {
    let mut users = BTreeMap::new();
    for (name, line) in config.users.iter() {
        let user = parse_user(name, &line.words, config, lookup);
        users.insert(name.clone(), user.map_err(|error| line_error(&line.location, &error))?);
    }
    Ok(with_default(users, config))
}

/// Returns the users that the aclfile defines. The default user is always among them. Fails if the
/// configuration also has `user` lines.
pub fn read_file(
    path: &Path,
    config: &Config,
    lookup: &dyn CommandLookup,
) -> Result<Vec<User>, SourceError> {
    if !config.users.is_empty() {
        return Err(SourceError::TwoSources);
    }
    let text = config::read_regular(path, MAX_FILE_BYTES).map_err(|cause| SourceError::File {
        action: "read",
        path: path.into(),
        cause,
    })?;
    let mut users = BTreeMap::new();
    for (index, line) in config::lines(&text).enumerate() {
        let location = || format!("{}, line {}", config::unquoted_path(path), index + 1);
        let invalid_line =
            |cause: &str| SourceError::Line { location: location(), cause: cause.to_owned() };
        // As in Redis, quotes have no special meaning in this file.
        let words: Vec<_> =
            line.split(u8::is_ascii_whitespace).filter(|it| !it.is_empty()).collect();
        let user = match words[..] {
            [] | [[b'#', ..], ..] => continue,
            [keyword, name, ref rules @ ..] if keyword.eq_ignore_ascii_case(b"user") => {
                parse_user(name, rules, config, lookup)
                    .map_err(|error| line_error(&location(), &error))?
            }
            _ => return Err(invalid_line("a line must start with \"user\" and a name")),
        };
        if users.insert(user.name().to_vec(), user).is_some() {
            return Err(invalid_line("an earlier line has the same user"));
        }
    }
    Ok(with_default(users, config))
}

/// Replaces the aclfile atomically with one that defines `users`.
pub fn write_file(path: &Path, users: &Users) -> Result<(), SourceError> {
    let failed = |cause| SourceError::File { action: "write", path: path.into(), cause };
    let mut text = Vec::new();
    for user in users.iter() {
        text.extend(user.line());
        text.push(b'\n');
    }
    if text.len() as u64 > MAX_FILE_BYTES {
        let cause = format!("it would be larger than {} MB", MAX_FILE_BYTES >> 20);
        return Err(failed(std::io::Error::other(cause)));
    }
    config::replace_file(path, &text).map_err(failed)
}

/// Builds a user from its name and rules.
///
/// `requirepass` becomes the default user's only password if the rules say `nopass`, or if it came
/// from the environment. Redis ignores `requirepass` when users have another source, which can
/// leave a server open by accident.
pub fn parse_user(
    name: &[u8],
    rules: &[impl AsRef<[u8]>],
    config: &Config,
    lookup: &dyn CommandLookup,
) -> Result<User, RuleError> {
    let mut user = User::new(name, config)?.with_rules(rules, config, lookup)?;
    let password = &config.requirepass;
    let is_from_environment = config.environment_password.as_ref() == Some(password);
    if name == DEFAULT_NAME && (user.takes_any_password() || is_from_environment) {
        user.set_only_password(password);
    }
    Ok(user)
}

/// Returns the error for an invalid line at `location`, without any password in its text.
fn line_error(location: &str, error: &RuleError) -> SourceError {
    SourceError::Line { location: location.to_owned(), cause: error.without_secrets() }
}

/// Adds an unrestricted default user with `requirepass` as its password, unless `users` has a
/// default user. Warns if that user does not accept `requirepass`.
fn with_default(mut users: BTreeMap<Vec<u8>, User>, config: &Config) -> Vec<User> {
    let password = &config.requirepass;
    let default = users
        .entry(DEFAULT_NAME.to_vec())
        .or_insert_with(|| User::unrestricted(DEFAULT_NAME, password));
    if !password.is_empty() && !default.accepts(PasswordHash::of(password)) {
        tracing::warn!("requirepass lets nobody in, because of the rules of the user \"default\"");
    }
    users.into_values().collect()
}
