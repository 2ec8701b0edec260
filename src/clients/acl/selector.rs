//! One set of permissions: commands, keys, channels and databases. A request needs one that allows
//! all of it.

use indexmap::{IndexMap, IndexSet};

use super::category::Categories;
use super::databases::{DatabaseDemand, Databases};
use super::error::{Cause, MAX_COMMAND_RULES};
use super::vocabulary::{CommandSet, Vocabulary};
use crate::formats::text::Glob;

bitflags::bitflags! {
    /// A command that only looks whether a key or member is there needs neither, but some pattern.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Rights: u8 {
        const READ = 1;
        const WRITE = 1 << 1;
    }
}

#[derive(Clone, Copy)]
pub enum Channels<'a> {
    Names(&'a [&'a [u8]]),
    /// These are allowed only by the very same pattern.
    Patterns(&'a [&'a [u8]]),
}

/// What a request needs permission for.
pub struct Demand<'a> {
    pub command: u8,
    pub first_argument: Option<&'a [u8]>,
    pub keys: &'a [&'a [u8]],
    /// For the first key, and for the others.
    pub rights: [Rights; 2],
    pub channels: Channels<'a>,
    pub databases: &'a dyn DatabaseDemand,
}

/// A key or channel comes with its position, and a database with its number. The greatest denial is
/// the nearest miss.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Denial {
    Database(usize),
    Command,
    Key(usize),
    Channel(usize),
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Selector {
    commands: CommandSet,
    /// Commands that are allowed only with this first argument, as by `+select|0`.
    first_arguments: Vec<(CommandSet, Vec<u8>)>,
    /// Whether `command_rules` start from `+@all`.
    starts_from_all: bool,
    /// Each with its sign, in lower case. They alone keep what is said of commands that setd lacks.
    command_rules: Vec<Vec<u8>>,
    has_all_keys: bool,
    key_patterns: IndexMap<Vec<u8>, Rights>,
    has_all_channels: bool,
    channel_patterns: IndexSet<Vec<u8>>,
    databases: Databases,
}

/// Whether a word keeps its bounds in a line of rules.
pub(super) fn is_one_word(word: &[u8]) -> bool {
    !word.iter().any(|byte| matches!(byte, 0 | b'\t'..=b'\r' | b' '))
}

impl Selector {
    pub(super) fn empty(has_all_channels: bool) -> Self {
        Self { has_all_channels, ..Self::default() }
    }

    pub(super) fn unrestricted() -> Self {
        Self {
            commands: CommandSet::ALL,
            starts_from_all: true,
            has_all_keys: true,
            has_all_channels: true,
            ..Self::default()
        }
    }

    pub(super) fn is_unrestricted(&self) -> bool {
        self.commands == CommandSet::ALL
            && self.has_all_keys
            && self.has_all_channels
            && self.databases == Databases::All
    }

    pub(super) fn rule_count(&self) -> usize {
        1 + self.command_rules.len()
            + self.key_patterns.len()
            + self.channel_patterns.len()
            + self.databases.listed_count()
    }

    pub(super) fn check(&self, demand: &Demand<'_>) -> Result<(), Denial> {
        if let Databases::Only(allowed) = &self.databases
            && let Some(db) = demand.databases.first_denied(allowed)
        {
            return Err(Denial::Database(db));
        }
        if !self.allows_command(demand.command, demand.first_argument) {
            return Err(Denial::Command);
        }
        for (position, key) in demand.keys.iter().enumerate() {
            if !self.allows_key(key, demand.rights[position.min(1)]) {
                return Err(Denial::Key(position));
            }
        }
        match self.first_denied(demand.channels) {
            Some(position) => Err(Denial::Channel(position)),
            None => Ok(()),
        }
    }

    pub(super) fn first_denied(&self, channels: Channels<'_>) -> Option<usize> {
        let patterns = &self.channel_patterns;
        match channels {
            _ if self.has_all_channels => None,
            Channels::Names(names) => names
                .iter()
                .position(|name| !patterns.iter().any(|pattern| Glob(pattern).matches(name))),
            Channels::Patterns(given) => given.iter().position(|&it| !patterns.contains(it)),
        }
    }

    pub(super) fn has_same_channels(&self, other: &Self) -> bool {
        self.has_all_channels == other.has_all_channels
            && self.channel_patterns == other.channel_patterns
    }

    fn allows_command(&self, command: u8, first_argument: Option<&[u8]>) -> bool {
        self.commands.contains(command)
            || self.first_arguments.iter().any(|(commands, allowed)| {
                commands.contains(command)
                    && first_argument.is_some_and(|given| given.eq_ignore_ascii_case(allowed))
            })
    }

    fn allows_key(&self, key: &[u8], needed: Rights) -> bool {
        let allows = |(pattern, rights): (&Vec<u8>, &Rights)| {
            rights.contains(needed) && Glob(pattern).matches(key)
        };
        self.has_all_keys || self.key_patterns.iter().any(allows)
    }

    pub(super) fn apply(&mut self, rule: &[u8], vocabulary: &dyn Vocabulary) -> Result<(), Cause> {
        let lower_case = rule.to_ascii_lowercase();
        match &lower_case[..] {
            b"allkeys" | b"~*" | b"resetkeys" => {
                self.has_all_keys = lower_case != b"resetkeys";
                self.key_patterns.clear();
            }
            b"allchannels" | b"&*" | b"resetchannels" => {
                self.has_all_channels = lower_case != b"resetchannels";
                self.channel_patterns.clear();
            }
            b"allcommands" | b"+@all" => self.start_commands_from(CommandSet::ALL),
            b"nocommands" | b"-@all" => self.start_commands_from(CommandSet::default()),
            b"alldbs" => self.databases = Databases::All,
            b"resetdbs" => self.databases = Databases::Only(Default::default()),
            [b'd', b'b', b'=', list @ ..] => self.databases = Databases::parse(list)?,
            [b'~' | b'%', ..] => self.add_key_pattern(rule)?,
            [b'&', ..] => self.add_channel_pattern(&rule[1..])?,
            [b'+' | b'-', ..] => self.add_command_rule(lower_case, vocabulary)?,
            _ => return Err(Cause::Syntax),
        }
        Ok(())
    }

    fn start_commands_from(&mut self, commands: CommandSet) {
        self.commands = commands;
        self.starts_from_all = commands == CommandSet::ALL;
        self.first_arguments.clear();
        self.command_rules.clear();
    }

    fn add_key_pattern(&mut self, rule: &[u8]) -> Result<(), Cause> {
        if self.has_all_keys {
            return Err(Cause::AfterAllKeys);
        }
        let (prefix, pattern) = match memchr::memchr(b'~', rule) {
            Some(tilde) => (&rule[..tilde], &rule[tilde + 1..]),
            None => (rule, &b""[..]),
        };
        let mut rights = if prefix.is_empty() { Rights::all() } else { Rights::empty() };
        for letter in prefix.iter().skip(1) {
            rights |= match letter.to_ascii_uppercase() {
                b'R' => Rights::READ,
                b'W' => Rights::WRITE,
                _ => return Err(Cause::Syntax),
            };
        }
        if rights.is_empty() || !is_one_word(pattern) {
            return Err(Cause::Syntax);
        }
        *self.key_patterns.entry(pattern.to_vec()).or_default() |= rights;
        Ok(())
    }

    fn add_channel_pattern(&mut self, pattern: &[u8]) -> Result<(), Cause> {
        if self.has_all_channels {
            return Err(Cause::AfterAllChannels);
        }
        if !is_one_word(pattern) {
            return Err(Cause::Syntax);
        }
        self.channel_patterns.insert(pattern.to_vec());
        Ok(())
    }

    fn add_command_rule(
        &mut self,
        rule: Vec<u8>,
        vocabulary: &dyn Vocabulary,
    ) -> Result<(), Cause> {
        let allows = rule[0] == b'+';
        let name = &rule[1..];
        let commands = match name.strip_prefix(b"@") {
            Some(category) => Categories::named(category).map(|it| vocabulary.category(it)),
            None => vocabulary.command(name).map(|named| named.commands),
        };
        match commands {
            Some(commands) => self.set_commands(commands, allows),
            None if allows => self.allow_first_argument(name, vocabulary)?,
            None => return Err(Cause::UnknownName),
        }
        // It outdates earlier rules on the same name, and on that name's subcommands.
        self.command_rules
            .retain(|earlier| !matches!(earlier[1..].strip_prefix(name), Some([] | [b'|', ..])));
        self.command_rules.push(rule);
        if self.command_rules.len() > MAX_COMMAND_RULES { Err(Cause::TooMany) } else { Ok(()) }
    }

    fn set_commands(&mut self, commands: CommandSet, allows: bool) {
        if allows {
            self.commands.add(commands);
        } else {
            self.commands.remove(commands);
        }
        self.first_arguments.retain_mut(|(own, _)| {
            own.remove(commands);
            *own != CommandSet::default()
        });
    }

    fn allow_first_argument(
        &mut self,
        name: &[u8],
        vocabulary: &dyn Vocabulary,
    ) -> Result<(), Cause> {
        let bar = memchr::memrchr(b'|', name).ok_or(Cause::UnknownName)?;
        let command = &name[..bar];
        let argument = &name[bar + 1..];
        let named = vocabulary.command(command).ok_or(Cause::UnknownName)?;
        if command.contains(&b'|') {
            return Err(Cause::ArgumentOfSubcommand);
        } else if argument.is_empty() || !is_one_word(argument) {
            return Err(Cause::Syntax);
        } else if named.has_subcommands {
            return Err(Cause::UnknownName);
        }
        let allowance = (named.commands, argument.to_vec());
        if named.commands != CommandSet::default() && !self.first_arguments.contains(&allowance) {
            self.first_arguments.push(allowance);
        }
        Ok(())
    }

    pub fn command_rules(&self) -> Vec<Vec<u8>> {
        let start = if self.starts_from_all { b"+@all" } else { b"-@all" };
        [&[start.to_vec()], &self.command_rules[..]].concat()
    }

    pub fn key_rules(&self) -> Vec<Vec<u8>> {
        if self.has_all_keys {
            return vec![b"~*".to_vec()];
        }
        let rule = |(pattern, &rights): (&Vec<u8>, &Rights)| {
            let prefix: &[u8] = match rights {
                Rights::READ => b"%R~",
                Rights::WRITE => b"%W~",
                // As `~*` it would read back as all keys, and make the patterns after it errors.
                _ if pattern == b"*" => b"%RW~",
                _ => b"~",
            };
            [prefix, pattern].concat()
        };
        self.key_patterns.iter().map(rule).collect()
    }

    pub fn channel_rules(&self) -> Vec<Vec<u8>> {
        if self.has_all_channels {
            return vec![b"&*".to_vec()];
        }
        self.channel_patterns.iter().map(|pattern| [b"&", &pattern[..]].concat()).collect()
    }

    /// `None` if it may use every database.
    pub fn database_rule(&self) -> Option<Vec<u8>> {
        self.databases.rule()
    }

    /// The rules that make it again, whatever `acl-pubsub-default` says.
    pub(super) fn rules(&self) -> Vec<Vec<u8>> {
        let mut rules = self.key_rules();
        if !self.has_all_channels {
            rules.push(b"resetchannels".to_vec());
        }
        rules.extend(self.channel_rules());
        rules.extend(self.database_rule());
        rules.extend(self.command_rules());
        rules
    }
}
