//! An ACL *selector*: one set of permissions for commands, keys, channels and databases.
//!
//! A user has one or more selectors, and a request is allowed if a single one of them allows all of
//! it. This file applies rules to a selector, checks requests against it, and turns it back into
//! rules.
//!
//! ```text
//! +sadd  -@write  +select|0       commands, categories, and a command with one first argument
//! ~app:*  %R~logs:*  %W~in:*      key patterns: read and write, read only, write only
//! &news.*                         channel patterns
//! db=0,1                          databases
//! ```

use indexmap::{IndexMap, IndexSet};

use super::category::Categories;
use super::command_lookup::{CommandLookup, CommandSet};
use super::databases::{AllowedDatabases, RequestedDatabases};
use super::error::{MAX_COMMAND_RULES, RuleErrorCause};
use crate::formats::text::Glob;

bitflags::bitflags! {
    /// The access to a key that a pattern grants or a command needs. A command that only tests
    /// whether a key or member exists needs neither flag, but some pattern must still match the
    /// key.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct KeyPermissions: u8 {
        const READ = 1;
        const WRITE = 1 << 1;
    }
}

/// The Pub/Sub channels that a request uses.
#[derive(Clone, Copy)]
pub enum Channels<'a> {
    /// Channel names, each of which must match one of the selector's patterns.
    Names(&'a [&'a [u8]]),
    /// PSUBSCRIBE patterns, each of which must be identical to one of the selector's patterns.
    Patterns(&'a [&'a [u8]]),
}

/// Everything that a request needs permission for.
pub struct AccessRequest<'a> {
    /// The number of the command or subcommand in the command table.
    pub command: u8,
    pub first_argument: Option<&'a [u8]>,
    pub keys: &'a [&'a [u8]],
    /// The access needed to the first key, and to each of the other keys.
    pub key_permissions: [KeyPermissions; 2],
    pub channels: Channels<'a>,
    pub databases: &'a dyn RequestedDatabases,
}

/// The part of a request that a selector does not allow. A key or channel is given by its position,
/// and a database by its number.
///
/// The variants are in the order of the checks, so the greatest denial among a user's selectors is
/// from the one that came closest to allowing the request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Denial {
    Database(usize),
    Command,
    Key(usize),
    Channel(usize),
}

/// One set of permissions. The default value allows no command, key or channel.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Selector {
    /// The commands that are allowed with any arguments.
    commands: CommandSet,
    /// Commands that are allowed only with a certain first argument, as by `+select|0`.
    first_arguments: Vec<(CommandSet, Vec<u8>)>,
    /// Whether `command_rules` start from `+@all` rather than `-@all`.
    starts_from_all: bool,
    /// The command rules as given, in lower case and each with its `+` or `-`. They are kept so
    /// that rules about commands that setd lacks can be printed back.
    command_rules: Vec<Vec<u8>>,
    has_all_keys: bool,
    key_patterns: IndexMap<Vec<u8>, KeyPermissions>,
    has_all_channels: bool,
    channel_patterns: IndexSet<Vec<u8>>,
    databases: AllowedDatabases,
}

/// Returns true if `word` has no whitespace or NUL, so that it reads back as one word from a line
/// of rules.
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
            && self.databases == AllowedDatabases::All
    }

    /// Returns how much this selector counts toward a user's limit on rules.
    pub(super) fn rule_count(&self) -> usize {
        1 + self.command_rules.len()
            + self.key_patterns.len()
            + self.channel_patterns.len()
            + self.databases.listed_count()
    }

    /// Returns the first part of `request` that this selector does not allow, as an error.
    pub(super) fn check(&self, request: &AccessRequest<'_>) -> Result<(), Denial> {
        if let AllowedDatabases::Only(allowed) = &self.databases
            && let Some(db) = request.databases.first_denied(allowed)
        {
            return Err(Denial::Database(db));
        }
        if !self.allows_command(request.command, request.first_argument) {
            return Err(Denial::Command);
        }
        for (position, key) in request.keys.iter().enumerate() {
            if !self.allows_key(key, request.key_permissions[position.min(1)]) {
                return Err(Denial::Key(position));
            }
        }
        match self.first_denied_channel(request.channels) {
            Some(position) => Err(Denial::Channel(position)),
            None => Ok(()),
        }
    }

    /// Returns the position of the first of `channels` that is not allowed.
    pub(super) fn first_denied_channel(&self, channels: Channels<'_>) -> Option<usize> {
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

    fn allows_key(&self, key: &[u8], needed: KeyPermissions) -> bool {
        let allows = |(pattern, permissions): (&Vec<u8>, &KeyPermissions)| {
            permissions.contains(needed) && Glob(pattern).matches(key)
        };
        self.has_all_keys || self.key_patterns.iter().any(allows)
    }

    /// Applies one rule, such as `+@read` or `~app:*`. After an error the selector may be partly
    /// changed.
    pub(super) fn apply(
        &mut self,
        rule: &[u8],
        lookup: &dyn CommandLookup,
    ) -> Result<(), RuleErrorCause> {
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
            b"alldbs" => self.databases = AllowedDatabases::All,
            b"resetdbs" => self.databases = AllowedDatabases::Only(Default::default()),
            [b'd', b'b', b'=', list @ ..] => self.databases = AllowedDatabases::parse(list)?,
            [b'~' | b'%', ..] => self.add_key_pattern(rule)?,
            [b'&', ..] => self.add_channel_pattern(&rule[1..])?,
            [b'+' | b'-', ..] => self.add_command_rule(lower_case, lookup)?,
            _ => return Err(RuleErrorCause::Syntax),
        }
        Ok(())
    }

    /// Resets the command permissions to all commands or to none.
    fn start_commands_from(&mut self, commands: CommandSet) {
        self.commands = commands;
        self.starts_from_all = commands == CommandSet::ALL;
        self.first_arguments.clear();
        self.command_rules.clear();
    }

    /// Applies a rule of the form `~pattern`, `%R~pattern`, `%W~pattern` or `%RW~pattern`.
    fn add_key_pattern(&mut self, rule: &[u8]) -> Result<(), RuleErrorCause> {
        if self.has_all_keys {
            return Err(RuleErrorCause::AfterAllKeys);
        }
        let (prefix, pattern) = match memchr::memchr(b'~', rule) {
            Some(tilde) => (&rule[..tilde], &rule[tilde + 1..]),
            None => (rule, &b""[..]),
        };
        let mut permissions =
            if prefix.is_empty() { KeyPermissions::all() } else { KeyPermissions::empty() };
        // A prefix that is not empty starts with `%`.
        for letter in prefix.iter().skip(1) {
            permissions |= match letter.to_ascii_uppercase() {
                b'R' => KeyPermissions::READ,
                b'W' => KeyPermissions::WRITE,
                _ => return Err(RuleErrorCause::Syntax),
            };
        }
        if permissions.is_empty() || !is_one_word(pattern) {
            return Err(RuleErrorCause::Syntax);
        }
        *self.key_patterns.entry(pattern.to_vec()).or_default() |= permissions;
        Ok(())
    }

    fn add_channel_pattern(&mut self, pattern: &[u8]) -> Result<(), RuleErrorCause> {
        if self.has_all_channels {
            return Err(RuleErrorCause::AfterAllChannels);
        }
        if !is_one_word(pattern) {
            return Err(RuleErrorCause::Syntax);
        }
        self.channel_patterns.insert(pattern.to_vec());
        Ok(())
    }

    /// Applies a rule that starts with `+` or `-`, and is in lower case.
    fn add_command_rule(
        &mut self,
        rule: Vec<u8>,
        lookup: &dyn CommandLookup,
    ) -> Result<(), RuleErrorCause> {
        let allows = rule[0] == b'+';
        let name = &rule[1..];
        let commands = match name.strip_prefix(b"@") {
            Some(category) => Categories::named(category).map(|it| lookup.category(it)),
            None => lookup.command(name).map(|named| named.commands),
        };
        match commands {
            Some(commands) => self.set_commands(commands, allows),
            // An unknown name can still be `command|argument`, which only `+` supports.
            None if allows => self.allow_first_argument(name, lookup)?,
            None => return Err(RuleErrorCause::UnknownName),
        }
        // The new rule supersedes earlier rules on the same name, and on that name's subcommands.
        self.command_rules
            .retain(|earlier| !matches!(earlier[1..].strip_prefix(name), Some([] | [b'|', ..])));
        self.command_rules.push(rule);
        if self.command_rules.len() > MAX_COMMAND_RULES {
            Err(RuleErrorCause::TooMany)
        } else {
            Ok(())
        }
    }

    /// Allows or denies `commands` entirely, which drops any first-argument rules for them.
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

    /// Allows a command only with one first argument. `name` is `command|argument`.
    fn allow_first_argument(
        &mut self,
        name: &[u8],
        lookup: &dyn CommandLookup,
    ) -> Result<(), RuleErrorCause> {
        let bar = memchr::memrchr(b'|', name).ok_or(RuleErrorCause::UnknownName)?;
        let command = &name[..bar];
        let argument = &name[bar + 1..];
        let named = lookup.command(command).ok_or(RuleErrorCause::UnknownName)?;
        if command.contains(&b'|') {
            return Err(RuleErrorCause::ArgumentOfSubcommand);
        } else if argument.is_empty() || !is_one_word(argument) {
            return Err(RuleErrorCause::Syntax);
        } else if named.has_subcommands {
            return Err(RuleErrorCause::UnknownName);
        }
        let allowance = (named.commands, argument.to_vec());
        // The set is empty for a Redis command that setd lacks, which needs no allowance.
        if named.commands != CommandSet::default() && !self.first_arguments.contains(&allowance) {
            self.first_arguments.push(allowance);
        }
        Ok(())
    }

    /// Returns the rules that reproduce the command permissions, starting with `+@all` or `-@all`.
    pub fn command_rules(&self) -> Vec<Vec<u8>> {
        let start = if self.starts_from_all { b"+@all" } else { b"-@all" };
        [&[start.to_vec()], &self.command_rules[..]].concat()
    }

    pub fn key_rules(&self) -> Vec<Vec<u8>> {
        if self.has_all_keys {
            return vec![b"~*".to_vec()];
        }
        let rule = |(pattern, &permissions): (&Vec<u8>, &KeyPermissions)| {
            let prefix: &[u8] = match permissions {
                KeyPermissions::READ => b"%R~",
                KeyPermissions::WRITE => b"%W~",
                // Written as `~*`, this pattern would read back as `allkeys`, which makes any later
                // pattern an error.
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

    /// Returns the rule that restricts databases, or `None` if every database is allowed.
    pub fn database_rule(&self) -> Option<Vec<u8>> {
        self.databases.rule()
    }

    /// Returns the rules that reproduce this selector, whatever `acl-pubsub-default` is set to.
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
