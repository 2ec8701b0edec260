//! Builds the configuration from the file, the environment and the flags, in that order.

use std::collections::{BTreeMap, BTreeSet};
use std::ffi::OsString;
use std::fs::File;
use std::os::unix::ffi::OsStringExt;
use std::path::{self, Path};
use std::sync::Arc;
use std::{io, mem};

use super::arguments::Arguments;
use super::directives::{Config, Declaration, Directive};
use super::error::{ConfigError, Place, Problem};
use super::file;
use super::syntax::as_path;
use super::unsupported::Unsupported;
use crate::formats::text::Quoted;

const PASSWORD: &str = "SETD_PASSWORD";
const PASSWORD_FILE: &str = "SETD_PASSWORD_FILE";
const MAX_INCLUDE_DEPTH: usize = 16;
const MAX_INCLUDES: usize = 1000;
/// The first release ignored these directives, so a file with a bad value in one still has to start.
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

#[derive(Debug)]
pub struct Loaded {
    pub config: Config,
    /// The directives that were given and have no meaning here, sorted, each once.
    pub ignored: Vec<String>,
    /// Lines with a bad value that does not stop the start.
    pub skipped: Vec<ConfigError>,
    /// The last `daemonize` says yes.
    pub asks_to_fork: bool,
}

impl Config {
    /// Takes `[file] [--directive value ...]`, without the program's name.
    pub fn load(
        arguments: &[OsString],
        environment: impl Fn(&str) -> Option<OsString>,
    ) -> Result<Loaded, ConfigError> {
        let arguments =
            Arguments::parse(arguments).map_err(|problem| Place::CommandLine.error(problem))?;
        let mut reader = Reader::default();
        if let Some(path) = arguments.file {
            reader.read_main(path)?;
        }
        if let Some(password) = environment_password(environment)? {
            reader.config.requirepass = password.clone();
            reader.config.environment_password = Some(password);
        }
        reader.adds_save_rules = false;
        for flag in &arguments.flags {
            reader.read_line(flag, &Place::CommandLine)?;
            let directive = flag.first().and_then(|name| Directive::find(name));
            reader.config.has_replicaof_flag |= directive.is_some_and(|it| it.name == "replicaof");
        }
        let Reader { config, ignored, bad_lines, asks_to_fork, .. } = reader;
        let mut skipped = Vec::new();
        for (name, error) in bad_lines {
            // A wrong address would send cluster clients astray.
            let is_address = name.starts_with("cluster-") && name != "cluster-node-timeout";
            if config.cluster_enabled && is_address {
                return Err(error);
            }
            skipped.push(error);
        }
        Ok(Loaded { config, ignored: ignored.into_iter().collect(), skipped, asks_to_fork })
    }
}

fn environment_password(
    environment: impl Fn(&str) -> Option<OsString>,
) -> Result<Option<Vec<u8>>, ConfigError> {
    let (place, password) = match (environment(PASSWORD), environment(PASSWORD_FILE)) {
        (None, None) => return Ok(None),
        (Some(password), None) => (Place::Variable(PASSWORD), password.into_vec()),
        (None, Some(path)) => {
            let place = Place::Variable(PASSWORD_FILE);
            let text = File::open(path).and_then(file::read_text);
            let mut text = text.map_err(|cause| place.error(cause))?;
            while text.pop_if(|last| matches!(last, b'\r' | b'\n')).is_some() {}
            (place, text)
        }
        _ => return Err(Place::Variable(PASSWORD).error(Problem::Conflict(PASSWORD_FILE))),
    };
    if password.is_empty() { Err(place.error(Problem::EmptyPassword)) } else { Ok(Some(password)) }
}

/// Applies lines to a configuration, one after the other.
#[derive(Default)]
pub(super) struct Reader {
    pub config: Config,
    ignored: BTreeSet<String>,
    /// The last bad line of each lenient directive.
    bad_lines: BTreeMap<String, ConfigError>,
    asks_to_fork: bool,
    /// The first `save` of the files, and the first of the flags, replace the rules before them.
    adds_save_rules: bool,
    depth: usize,
    includes: usize,
}

impl Reader {
    fn read_main(&mut self, path: &Path) -> Result<(), ConfigError> {
        let unreadable = |cause| Place::File(path.into()).error(cause);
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
            let place = Place::Line(path.into(), index + 1);
            self.read_line(&file::words(line).map_err(|quotes| place.error(quotes))?, &place)?;
        }
        Ok(())
    }

    fn read_line(&mut self, words: &[Vec<u8>], place: &Place) -> Result<(), ConfigError> {
        let [name, values @ ..] = words else { return Ok(()) };
        let name = name.to_ascii_lowercase();
        let explain = |problem| match problem {
            Problem::Value { .. } | Problem::ValueCount { .. } | Problem::RenameForm
                if values.iter().skip(1).any(|value| value.starts_with(b"#")) =>
            {
                place.error(Problem::TrailingComment)
            }
            problem => place.error(problem),
        };
        if name == b"include" {
            self.include(as_path(only_value("include", values).map_err(explain)?), place)
        } else if name == b"user" {
            let [user, rules @ ..] = values else {
                return Err(place.error(Problem::NoValue("user".into())));
            };
            Arc::make_mut(&mut self.config.users).insert(user.clone(), declaration(rules, place));
            Ok(())
        } else if name == b"rename-command" {
            if values.len() != 2 {
                return Err(explain(Problem::RenameForm));
            }
            self.config.renamed_commands.push(declaration(values, place));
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

    fn apply(&mut self, directive: &Directive, values: &[Vec<u8>]) -> Result<(), Problem> {
        if directive.name == "replica-read-only"
            && matches!(values, [value] if value.eq_ignore_ascii_case(b"no"))
        {
            // Many files say so for a server that never is a replica, and refusing writes is safe.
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
        let adds = is_save && mem::replace(&mut self.adds_save_rules, true);
        let earlier = adds.then(|| mem::take(&mut self.config.save));
        // A secret can be any bytes, so none is ever shown as a bad value.
        (directive.read)(&mut self.config, &text).map_err(|cause| Problem::Value {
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

    fn include(&mut self, given: &Path, place: &Place) -> Result<(), ConfigError> {
        let failed =
            |path: &Path, cause| place.error(Problem::Include { path: path.into(), cause });
        let folder = match place {
            Place::Line(path, _) => path.parent(),
            _ => None,
        };
        let paths = file::included(folder.unwrap_or(Path::new(".")), given);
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

fn declaration(words: &[Vec<u8>], place: &Place) -> Declaration {
    Declaration { words: words.to_vec(), place: place.to_string() }
}

fn only_value<'a>(name: &str, values: &'a [Vec<u8>]) -> Result<&'a [u8], Problem> {
    match values {
        [value] => Ok(value),
        [] => Err(Problem::NoValue(name.into())),
        _ => Err(Problem::ValueCount { name: name.into(), count: values.len() }),
    }
}

/// The start of a bad value. A URL given in place of a host may begin with a password.
fn shown_part(value: &[u8]) -> &[u8] {
    let value = value.rsplit(|byte| *byte == b'@').next().unwrap_or(value);
    &value[..value.len().min(100)]
}
