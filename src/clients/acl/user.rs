//! One user, and the rules that change and describe it.

use indexmap::IndexSet;

use super::error::{Cause, MAX_RULES, RuleError};
use super::password::PasswordHash;
use super::selector::{Channels, Demand, Denial, Selector, is_one_word};
use super::vocabulary::Vocabulary;
use crate::config::{ChannelDefault, Config};

#[derive(Clone, Debug, PartialEq)]
pub struct User {
    name: Vec<u8>,
    is_enabled: bool,
    takes_any_password: bool,
    /// Only shown: setd checks every payload.
    skips_sanitizing: bool,
    passwords: IndexSet<PasswordHash>,
    root: Selector,
    /// Those that were given in parentheses.
    others: Vec<Selector>,
}

impl User {
    /// Switched off, and allowed nothing.
    pub fn new(name: &[u8], config: &Config) -> Result<Self, RuleError> {
        if name.is_empty() {
            return Err(RuleError::NoName);
        } else if !is_one_word(name) {
            return Err(RuleError::BadName);
        }
        Ok(Self { root: empty_selector(config), ..Self::powerless(name) })
    }

    pub(super) fn powerless(name: &[u8]) -> Self {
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

    /// An empty `password` is none.
    pub(super) fn unrestricted(name: &[u8], password: &[u8]) -> Self {
        let mut user =
            Self { is_enabled: true, root: Selector::unrestricted(), ..Self::powerless(name) };
        user.set_only_password(password);
        user
    }

    pub fn name(&self) -> &[u8] {
        &self.name
    }

    pub fn is_unrestricted(&self) -> bool {
        self.selectors().any(Selector::is_unrestricted)
    }

    pub fn takes_any_password(&self) -> bool {
        self.takes_any_password
    }

    pub(super) fn is_open(&self) -> bool {
        self.is_enabled && self.takes_any_password
    }

    pub(super) fn accepts(&self, password: PasswordHash) -> bool {
        self.is_enabled && (self.takes_any_password || password.is_among(self.passwords.iter()))
    }

    /// An empty `password` is none.
    pub fn set_only_password(&mut self, password: &[u8]) {
        self.passwords.clear();
        self.takes_any_password = password.is_empty();
        if !password.is_empty() {
            self.passwords.insert(PasswordHash::of(password));
        }
    }

    #[inline]
    pub fn check(&self, demand: &Demand<'_>) -> Result<(), Denial> {
        let mut nearest = Denial::Database(0);
        for selector in self.selectors() {
            match selector.check(demand) {
                Ok(()) => return Ok(()),
                Err(denial) => nearest = nearest.max(denial),
            }
        }
        Err(nearest)
    }

    pub fn may_listen_to(&self, channels: Channels<'_>) -> bool {
        self.selectors().any(|selector| selector.first_denied(channels).is_none())
    }

    pub fn has_same_channels(&self, other: &Self) -> bool {
        self.others.len() == other.others.len()
            && self.selectors().zip(other.selectors()).all(|(own, it)| own.has_same_channels(it))
    }

    /// The user after all of the rules. A selector may be spread over several of them.
    pub fn with_rules(
        mut self,
        rules: &[impl AsRef<[u8]>],
        config: &Config,
        vocabulary: &dyn Vocabulary,
    ) -> Result<Self, RuleError> {
        let mut in_others = self.others.iter().map(Selector::rule_count).sum();
        for (position, rule) in join_selectors(rules)? {
            let mut outcome = self.apply(&rule, config, vocabulary);
            match self.others.last() {
                None => in_others = 0,
                Some(added) if rule.starts_with(b"(") => in_others += added.rule_count(),
                Some(_) => {}
            }
            if self.passwords.len() + self.root.rule_count() + in_others > MAX_RULES {
                outcome = Err(Cause::TooMany);
            }
            outcome.map_err(|cause| RuleError::Rule { rule, position, cause })?;
        }
        Ok(self)
    }

    fn apply(
        &mut self,
        rule: &[u8],
        config: &Config,
        vocabulary: &dyn Vocabulary,
    ) -> Result<(), Cause> {
        let hash = |digits| PasswordHash::parse(digits).ok_or(Cause::BadHash);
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
                *self = Self { root: empty_selector(config), ..Self::powerless(&self.name) }
            }
            [b'>', ..] => self.add_password(PasswordHash::of(&rule[1..])),
            [b'#', ..] => self.add_password(hash(&rule[1..])?),
            [b'<', ..] => self.remove_password(PasswordHash::of(&rule[1..]))?,
            [b'!', ..] => self.remove_password(hash(&rule[1..])?)?,
            [b'(', .., b')'] => {
                self.others.push(parse_selector(&rule[1..rule.len() - 1], config, vocabulary)?)
            }
            _ => self.root.apply(rule, vocabulary)?,
        }
        Ok(())
    }

    fn add_password(&mut self, password: PasswordHash) {
        self.passwords.insert(password);
        self.takes_any_password = false;
    }

    fn remove_password(&mut self, password: PasswordHash) -> Result<(), Cause> {
        if self.passwords.shift_remove(&password) { Ok(()) } else { Err(Cause::NoSuchPassword) }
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

    /// The rules that make it again, none with a space in it.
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

    /// As in ACL LIST and the aclfile.
    pub fn line(&self) -> Vec<u8> {
        [b"user", &self.name[..], &self.rules().join(&b' ')].join(&b' ')
    }
}

fn empty_selector(config: &Config) -> Selector {
    Selector::empty(config.acl_pubsub_default == ChannelDefault::All)
}

fn parse_selector(
    text: &[u8],
    config: &Config,
    vocabulary: &dyn Vocabulary,
) -> Result<Selector, Cause> {
    let mut selector = empty_selector(config);
    for rule in text.split(u8::is_ascii_whitespace).filter(|rule| !rule.is_empty()) {
        selector.apply(rule, vocabulary)?;
        // Written to a file, it would end the selector, and give the rest to the user as a whole.
        if rule.ends_with(b")") {
            return Err(Cause::ParenthesisInSelector);
        } else if selector.rule_count() > MAX_RULES {
            return Err(Cause::TooMany);
        }
    }
    Ok(selector)
}

/// Makes one rule of the words of each selector. Each rule comes with the position of its first word.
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
            return Err(RuleError::Rule { rule, position, cause: Cause::TooMany });
        }
        rules.push((position, rule));
    }
    Ok(rules)
}
