//! One ACL user: its passwords and selectors, and the rules of ACL SETUSER that change and describe
//! it.
//!
//! A *selector* is a set of permissions. Rules outside parentheses go to the user's root selector,
//! and each parenthesised group adds another. A request is allowed if any one selector allows all
//! of it.
//!
//! ```text
//! on >password ~app:* +@read (~inbox:* +sadd)
//! ```

use indexmap::IndexSet;

use super::command_lookup::CommandLookup;
use super::error::{MAX_RULES, RuleError, RuleErrorCause};
use super::password::PasswordHash;
use super::selector::{AccessRequest, Channels, Denial, Selector, is_one_word};
use crate::config::{ChannelDefault, Config};

/// An ACL user.
#[derive(Clone, Debug, PartialEq)]
pub struct User {
    name: Vec<u8>,
    is_enabled: bool,
    /// Set by the rule `nopass`.
    takes_any_password: bool,
    /// Set by the rule `skip-sanitize-payload`. It is only reported back, since setd validates
    /// every RESTORE payload.
    skips_sanitizing: bool,
    passwords: IndexSet<PasswordHash>,
    root: Selector,
    /// The selectors that were given in parentheses.
    others: Vec<Selector>,
}

impl User {
    /// Creates a user that is switched off and may run no command.
    pub fn new(name: &[u8], config: &Config) -> Result<Self, RuleError> {
        if name.is_empty() {
            return Err(RuleError::NoName);
        } else if !is_one_word(name) {
            return Err(RuleError::BadName);
        }
        Ok(Self { root: empty_selector(config), ..Self::without_permissions(name) })
    }

    /// Does the same as [`Self::new`], but does not validate the name and ignores
    /// `acl-pubsub-default`.
    pub(super) fn without_permissions(name: &[u8]) -> Self {
        Self {
            name: name.to_vec(),
            is_enabled: false,
            takes_any_password: false,
            skips_sanitizing: false,
            passwords: IndexSet::new(),
            root: Selector::default(),
            others: Vec::new(),
        }
    }

    /// Creates an enabled user that may do everything. An empty `password` means `nopass`.
    pub(super) fn unrestricted(name: &[u8], password: &[u8]) -> Self {
        let mut user = Self {
            is_enabled: true,
            root: Selector::unrestricted(),
            ..Self::without_permissions(name)
        };
        user.set_only_password(password);
        user
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// Returns true if some selector allows every command, key, channel and database.
    pub fn is_unrestricted(&self) -> bool {
        self.selectors().any(Selector::is_unrestricted)
    }

    pub fn takes_any_password(&self) -> bool {
        self.takes_any_password
    }

    /// Returns true if anybody can log in as this user.
    pub(super) fn is_open(&self) -> bool {
        self.is_enabled && self.takes_any_password
    }

    pub(super) fn accepts(&self, password: PasswordHash) -> bool {
        self.is_enabled && (self.takes_any_password || password.is_among(self.passwords.iter()))
    }

    /// Replaces all passwords with `password`. An empty `password` means `nopass`.
    pub fn set_only_password(&mut self, password: &[u8]) {
        self.passwords.clear();
        self.takes_any_password = password.is_empty();
        if !password.is_empty() {
            self.passwords.insert(PasswordHash::of(password));
        }
    }

    /// Succeeds if some selector allows `request`. Otherwise returns the denial of the selector
    /// that came closest.
    #[inline]
    pub fn check(&self, request: &AccessRequest<'_>) -> Result<(), Denial> {
        // Denials are ordered by how far the check got, and this is the least of them.
        let mut closest = Denial::Database(0);
        for selector in self.selectors() {
            match selector.check(request) {
                Ok(()) => return Ok(()),
                Err(denial) => closest = closest.max(denial),
            }
        }
        Err(closest)
    }

    /// Returns true if some selector allows all of `channels`.
    pub fn may_listen_to(&self, channels: Channels<'_>) -> bool {
        self.selectors().any(|selector| selector.first_denied_channel(channels).is_none())
    }

    /// Returns true if both users have the same channel permissions, selector by selector.
    pub fn has_same_channels(&self, other: &Self) -> bool {
        self.others.len() == other.others.len()
            && self.selectors().zip(other.selectors()).all(|(own, it)| own.has_same_channels(it))
    }

    /// Applies `rules` in order and returns the changed user, or the first error. A parenthesised
    /// selector may span several elements of `rules`.
    pub fn with_rules(
        mut self,
        rules: &[impl AsRef<[u8]>],
        config: &Config,
        lookup: &dyn CommandLookup,
    ) -> Result<Self, RuleError> {
        // A running total for the selectors in parentheses, so that they are not counted again
        // after each rule. A rule either adds one such selector, removes them all, or leaves them
        // alone.
        let mut other_rule_count = self.others.iter().map(Selector::rule_count).sum();
        for (position, rule) in join_selectors(rules)? {
            let mut outcome = self.apply(&rule, config, lookup);
            match self.others.last() {
                None => other_rule_count = 0,
                Some(added) if rule.starts_with(b"(") => other_rule_count += added.rule_count(),
                Some(_) => {}
            }
            if self.passwords.len() + self.root.rule_count() + other_rule_count > MAX_RULES {
                outcome = Err(RuleErrorCause::TooMany);
            }
            outcome.map_err(|cause| RuleError::Rule { rule, position, cause })?;
        }
        Ok(self)
    }

    /// Applies one rule. A parenthesised selector counts as one rule.
    fn apply(
        &mut self,
        rule: &[u8],
        config: &Config,
        lookup: &dyn CommandLookup,
    ) -> Result<(), RuleErrorCause> {
        let hash = |digits| PasswordHash::parse(digits).ok_or(RuleErrorCause::BadHash);
        match &rule.to_ascii_lowercase()[..] {
            b"" => {}
            b"on" => self.is_enabled = true,
            b"off" => self.is_enabled = false,
            b"sanitize-payload" => self.skips_sanitizing = false,
            b"skip-sanitize-payload" => self.skips_sanitizing = true,
            b"nopass" => self.set_only_password(b""),
            b"resetpass" => {
                self.passwords.clear();
                self.takes_any_password = false;
            }
            b"clearselectors" => self.others.clear(),
            b"reset" => {
                *self =
                    Self { root: empty_selector(config), ..Self::without_permissions(&self.name) }
            }
            [b'>', ..] => self.add_password(PasswordHash::of(&rule[1..])),
            [b'#', ..] => self.add_password(hash(&rule[1..])?),
            [b'<', ..] => self.remove_password(PasswordHash::of(&rule[1..]))?,
            [b'!', ..] => self.remove_password(hash(&rule[1..])?)?,
            [b'(', .., b')'] => {
                self.others.push(parse_selector(&rule[1..rule.len() - 1], config, lookup)?)
            }
            _ => self.root.apply(rule, lookup)?,
        }
        Ok(())
    }

    fn add_password(&mut self, password: PasswordHash) {
        self.passwords.insert(password);
        self.takes_any_password = false;
    }

    fn remove_password(&mut self, password: PasswordHash) -> Result<(), RuleErrorCause> {
        if self.passwords.shift_remove(&password) {
            Ok(())
        } else {
            Err(RuleErrorCause::NoSuchPassword)
        }
    }

    fn selectors(&self) -> impl Iterator<Item = &Selector> {
        std::iter::once(&self.root).chain(&self.others)
    }

    pub fn root(&self) -> &Selector {
        &self.root
    }

    pub fn other_selectors(&self) -> &[Selector] {
        &self.others
    }

    /// Returns the flags that ACL GETUSER shows.
    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.is_enabled { "on" } else { "off" }];
        if self.takes_any_password {
            flags.push("nopass");
        }
        flags.push(if self.skips_sanitizing {
            "skip-sanitize-payload"
        } else {
            "sanitize-payload"
        });
        flags
    }

    pub fn password_hashes(&self) -> Vec<String> {
        self.passwords.iter().map(PasswordHash::to_string).collect()
    }

    /// Returns the rules that reproduce this user, split into words that contain no space.
    pub fn rules(&self) -> Vec<Vec<u8>> {
        let mut rules: Vec<Vec<u8>> = self.flags().into_iter().map(Vec::from).collect();
        rules.extend(self.passwords.iter().map(|hash| format!("#{hash}").into_bytes()));
        rules.extend(self.root.rules());
        for selector in &self.others {
            let text = [b"(", &selector.rules().join(&b' ')[..], b")"].concat();
            rules.extend(text.split(|&byte| byte == b' ').map(Vec::from));
        }
        rules
    }

    /// Returns the user's line in ACL LIST and in the aclfile.
    pub fn line(&self) -> Vec<u8> {
        [b"user", &self.name[..], &self.rules().join(&b' ')].join(&b' ')
    }
}

/// Returns a selector without permissions, except for the channels that `acl-pubsub-default`
/// allows.
fn empty_selector(config: &Config) -> Selector {
    Selector::empty(config.acl_pubsub_default == ChannelDefault::All)
}

/// Parses the `text` between a selector's parentheses.
fn parse_selector(
    text: &[u8],
    config: &Config,
    lookup: &dyn CommandLookup,
) -> Result<Selector, RuleErrorCause> {
    let mut selector = empty_selector(config);
    for rule in text.split(u8::is_ascii_whitespace).filter(|rule| !rule.is_empty()) {
        selector.apply(rule, lookup)?;
        // Once written to a file, such a rule would end the selector early, and the rules after it
        // would apply to the root selector.
        if rule.ends_with(b")") {
            return Err(RuleErrorCause::ParenthesisInSelector);
        } else if selector.rule_count() > MAX_RULES {
            return Err(RuleErrorCause::TooMany);
        }
    }
    Ok(selector)
}

/// Joins the words of each parenthesised selector into one rule. Returns every rule with the
/// position of its first word.
fn join_selectors(words: &[impl AsRef<[u8]>]) -> Result<Vec<(usize, Vec<u8>)>, RuleError> {
    let mut rules = Vec::new();
    let mut words = words.iter().map(AsRef::as_ref).enumerate();
    while let Some((position, first)) = words.next() {
        let mut rule = first.to_vec();
        while rule.starts_with(b"(") && !rule.ends_with(b")") {
            let (_, next) = words.next().ok_or_else(|| RuleError::OpenSelector(first.to_vec()))?;
            rule.push(b' ');
            rule.extend_from_slice(next);
        }
        if rules.len() == MAX_RULES {
            return Err(RuleError::Rule { rule, position, cause: RuleErrorCause::TooMany });
        }
        rules.push((position, rule));
    }
    Ok(rules)
}
