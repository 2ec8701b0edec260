//! Builds the configuration at start-up from the file, then the environment, then the command-line
//! flags. A later source overrides an earlier one. CONFIG REWRITE uses the same reader to check
//! what it writes.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::File;
use std::os::unix::ffi::OsStringExt;
use std::path::{self, Path};
use std::sync::Arc;
use std::{io, mem};

use super::arguments::ConfigArguments;
use super::directives::{Config, Declaration, Directive};
use super::error::{ConfigError, ConfigLocation, Problem};
use super::file;
use super::syntax::as_path;
use super::unsupported::Unsupported;
use crate::formats::text::Quoted;

const PASSWORD: &str = "SETD_PASSWORD";
const PASSWORD_FILE: &str = "SETD_PASSWORD_FILE";
const MAX_INCLUDE_DEPTH: usize = 16;
const MAX_INCLUDES: usize = 1000;
/// The *lenient* directives, by the start of their names: a bad value in one is skipped with a
/// warning. The first release ignored these directives, and a file that worked with it must still
/// work.
const LENIENT_PREFIXES: [&str; 10] = [
    "acl-pubsub-default",
    "acllog-max-len",
    "cluster-announce-",
    "cluster-node-timeout",
    "cluster-preferred-endpoint-type",
    "io-threads",
    "latency-",
    "lfu-",
    "shutdown-on-",
    "supervised",
];

/// A configuration that has been loaded, with what the operator should be warned of.
#[derive(Debug)]
pub struct LoadedConfig {
    pub config: Config,
    /// The directives that were given but have no meaning in setd, sorted and without duplicates.
    pub ignored: Vec<String>,
    /// The lines that were skipped for a bad value that does not prevent start-up.
    pub skipped: Vec<ConfigError>,
    /// Whether the last `daemonize` line says yes, which setd does not honour.
    pub asks_to_fork: bool,
}

impl Config {
    /// Loads the configuration. `arguments` is `[file] [--directive value ...]`, without the
    /// program's name, and `environment` looks up an environment variable.
    pub fn load(
        arguments: &[OsString],
        environment: impl Fn(&str) -> Option<OsString>,
    ) -> Result<LoadedConfig, ConfigError> {
        let arguments = ConfigArguments::parse(arguments)
            .map_err(|problem| ConfigLocation::CommandLine.error(problem))?;
        let mut reader = ConfigReader::default();
        if let Some(path) = arguments.file {
            reader.read_main(path)?;
        }
        if let Some(password) = environment_password(environment)? {
            reader.config.requirepass = password.clone();
            reader.config.environment_password = Some(password);
        }
        reader.adds_save_rules = false;
        for flag in &arguments.flags {
            reader.read_line(flag, &ConfigLocation::CommandLine)?;
            let directive = flag.first().and_then(|name| Directive::find(name));
            reader.config.has_replicaof_flag |= directive.is_some_and(|it| it.name == "replicaof");
        }
        let ConfigReader { config, ignored, bad_lines, asks_to_fork, .. } = reader;
        let mut skipped = Vec::new();
        for (name, error) in bad_lines {
            // In cluster mode a bad address is fatal after all, since it would misdirect clients.
            let is_address = name.starts_with("cluster-") && name != "cluster-node-timeout";
            if config.cluster_enabled && is_address {
                return Err(error);
            }
            skipped.push(error);
        }
        Ok(LoadedConfig { config, ignored: ignored.into_iter().collect(), skipped, asks_to_fork })
    }
}

/// Returns the password from `SETD_PASSWORD`, or from the file that `SETD_PASSWORD_FILE` names.
fn environment_password(
    environment: impl Fn(&str) -> Option<OsString>,
) -> Result<Option<Vec<u8>>, ConfigError> {
    let (location, password) = match (environment(PASSWORD), environment(PASSWORD_FILE)) {
        (None, None) => return Ok(None),
        (Some(password), None) => (ConfigLocation::Variable(PASSWORD), password.into_vec()),
        (None, Some(path)) => {
            let location = ConfigLocation::Variable(PASSWORD_FILE);
            let text = File::open(path).and_then(file::read_text);
            let mut text = text.map_err(|cause| location.error(cause))?;
            while text.pop_if(|last| matches!(last, b'\r' | b'\n')).is_some() {}
            (location, text)
        }
        _ => return Err(ConfigLocation::Variable(PASSWORD).error(Problem::Conflict(PASSWORD_FILE))),
    };
    if password.is_empty() {
        Err(location.error(Problem::EmptyPassword))
    } else {
        Ok(Some(password))
    }
}

/// Applies lines to a configuration, one after the other.
#[derive(Default)]
pub(super) struct ConfigReader {
    pub config: Config,
    ignored: BTreeSet<String>,
    /// The last bad line of each lenient directive.
    bad_lines: BTreeMap<String, ConfigError>,
    asks_to_fork: bool,
    /// Whether the next `save` line adds to the rules so far. The first one in the files, and the
    /// first among the flags, replace them instead.
    adds_save_rules: bool,
    /// How deeply the current `include` is nested.
    depth: usize,
    /// How many files have been included in all.
    includes: usize,
}

impl ConfigReader {
    /// Reads the main configuration file, or standard input if `path` is `-`.
    fn read_main(&mut self, path: &Path) -> Result<(), ConfigError> {
        let unreadable = |cause| ConfigLocation::File(path.into()).error(cause);
        let text = if path == Path::new("-") {
            file::read_text(io::stdin())
        } else {
            self.config.file = Some(path::absolute(path).map_err(unreadable)?);
            File::open(path).and_then(file::read_text)
        };
        self.read_text(&text.map_err(unreadable)?, path)
    }

    pub fn read_text(&mut self, text: &[u8], path: &Path) -> Result<(), ConfigError> {
        for (index, line) in file::lines(text).enumerate() {
            let location = ConfigLocation::Line(path.into(), index + 1);
            self.read_line(
                &file::words(line).map_err(|quotes| location.error(quotes))?,
                &location,
            )?;
        }
        Ok(())
    }

    fn read_line(
        &mut self,
        words: &[Vec<u8>],
        location: &ConfigLocation,
    ) -> Result<(), ConfigError> {
        let [name, values @ ..] = words else { return Ok(()) };
        let name = name.to_ascii_lowercase();
        // A `#` after the first value is probably a comment, so say that instead of its symptom.
        let explain = |problem| match problem {
            Problem::Value { .. } | Problem::ValueCount { .. } | Problem::RenameForm
                if values.iter().skip(1).any(|value| value.starts_with(b"#")) =>
            {
                location.error(Problem::TrailingComment)
            }
            problem => location.error(problem),
        };
        if name == b"include" {
            self.include(as_path(only_value("include", values).map_err(explain)?), location)
        } else if name == b"user" {
            let [user, rules @ ..] = values else {
                return Err(location.error(Problem::NoValue("user".into())));
            };
            Arc::make_mut(&mut self.config.users)
                .insert(user.clone(), declaration(rules, location));
            Ok(())
        } else if name == b"rename-command" {
            if values.len() != 2 {
                return Err(explain(Problem::RenameForm));
            }
            self.config.renamed_commands.push(declaration(values, location));
            Ok(())
        } else if let Some(directive) = Directive::find(&name) {
            let is_lenient = LENIENT_PREFIXES.iter().any(|it| directive.name.starts_with(it));
            match self.apply(directive, values).map_err(explain) {
                Err(error) if is_lenient => {
                    self.bad_lines.insert(directive.name.clone(), error);
                    Ok(())
                }
                outcome => outcome,
            }
        } else {
            self.skip(&name, values).map_err(explain)
        }
    }

    /// Applies one line of a supported directive.
    fn apply(&mut self, directive: &Directive, values: &[Vec<u8>]) -> Result<(), Problem> {
        if directive.name == "replica-read-only"
            && matches!(values, [value] if value.eq_ignore_ascii_case(b"no"))
        {
            // Ignore this instead of failing: many files have it for a server that is never a
            // replica, and refusing writes is the safe side.
            self.ignored.insert("replica-read-only no".into());
            return Ok(());
        }
        let is_save = directive.name == "save";
        // A bare `--save` turns snapshots off, as it does in Redis.
        let text = if is_save || directive.is_list && !values.is_empty() {
            values.join(&b' ')
        } else {
            only_value(&directive.name, values)?.into()
        };
        // Parsing replaces the `save` rules. So set the earlier ones aside, and put them back in
        // front below, unless this line is `save ""`, which clears them.
        let adds = is_save && mem::replace(&mut self.adds_save_rules, true);
        let earlier = adds.then(|| mem::take(&mut self.config.save));
        // A secret accepts any bytes, so this error can never show one.
        (directive.parse_into)(&mut self.config, &text).map_err(|cause| Problem::Value {
            name: directive.name.clone(),
            value: Quoted(shown_part(&text)).to_string(),
            cause,
        })?;
        if let Some(mut rules) = earlier
            && !self.config.save.is_empty()
        {
            rules.append(&mut self.config.save);
            self.config.save = rules;
        }
        Ok(())
    }

    /// Handles a directive that setd does not support: records it as ignored, or fails if it is
    /// unknown or unsafe to ignore.
    fn skip(&mut self, word: &[u8], values: &[Vec<u8>]) -> Result<(), Problem> {
        let name = String::from_utf8_lossy(word).into_owned();
        match Unsupported::find(word) {
            None => return Err(Problem::unknown(word, !values.is_empty())),
            Some(Unsupported::Ignored) => {}
            Some(Unsupported::Refused(refusal)) => match values {
                [value] if refusal.is_harmless_with(value) => {}
                _ => return Err(Problem::Refused { name, reason: refusal.reason }),
            },
        }
        if name == "daemonize" {
            self.asks_to_fork = values.first().is_some_and(|it| it.eq_ignore_ascii_case(b"yes"));
        }
        self.ignored.insert(name);
        Ok(())
    }

    fn include(&mut self, given: &Path, location: &ConfigLocation) -> Result<(), ConfigError> {
        let failed =
            |path: &Path, cause| location.error(Problem::Include { path: path.into(), cause });
        let directory = match location {
            ConfigLocation::Line(path, _) => path.parent(),
            _ => None,
        };
        let paths = file::included(directory.unwrap_or(Path::new(".")), given);
        for path in paths.map_err(|cause| failed(given, cause))? {
            self.includes += 1;
            if self.depth == MAX_INCLUDE_DEPTH || self.includes > MAX_INCLUDES {
                let cause = format!(
                    "the limit is {MAX_INCLUDES} files, {MAX_INCLUDE_DEPTH} deep; \
                     does a file include itself?"
                );
                return Err(failed(&path, io::Error::other(cause)));
            }
            let text = file::read_regular(&path, file::MAX_FILE_BYTES)
                .map_err(|cause| failed(&path, cause))?;
            self.depth += 1;
            self.read_text(&text, &path)?;
            self.depth -= 1;
        }
        Ok(())
    }
}

fn declaration(words: &[Vec<u8>], location: &ConfigLocation) -> Declaration {
    Declaration { words: words.to_vec(), location: location.to_string() }
}

fn only_value<'a>(name: &str, values: &'a [Vec<u8>]) -> Result<&'a [u8], Problem> {
    match values {
        [value] => Ok(value),
        [] => Err(Problem::NoValue(name.into())),
        _ => Err(Problem::ValueCount { name: name.into(), count: values.len() }),
    }
}

/// Returns the part of a bad value that an error may show: at most 100 bytes, and nothing before an
/// `@`, because a URL given in place of a host may begin with a password.
fn shown_part(value: &[u8]) -> &[u8] {
    let value = value.rsplit(|byte| *byte == b'@').next().unwrap_or(value);
    &value[..value.len().min(100)]
}
