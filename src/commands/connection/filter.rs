//! The filters by which `CLIENT KILL` and `CLIENT LIST` choose connections. `CLIENT KILL` uses a
//! whole [`ClientFilter`], and `CLIENT LIST` only a [`ClientType`].

use crate::clients::acl::UserId;
use crate::clients::{Client, Role};
use crate::commands::common::{Error, OptionKeyword, Options, Words, at_least, is};
use crate::formats::text::parse_integer;
use crate::instance::Instance;
use crate::system::clock::Monotonic;

/// The classes of connection that the `TYPE` filter tells apart. A monitor counts as `Normal`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ClientType {
    Normal,
    Subscriber,
    Replica,
    Primary,
}

impl ClientType {
    pub fn parse(word: &[u8]) -> Result<Self, Error> {
        match OptionKeyword::of(word).bytes() {
            b"normal" => Ok(Self::Normal),
            b"pubsub" => Ok(Self::Subscriber),
            b"replica" | b"slave" => Ok(Self::Replica),
            b"master" | b"primary" => Ok(Self::Primary),
            _ => Err(Error::quoting("Unknown client type '", word, "'")),
        }
    }

    pub fn of(client: &Client) -> Self {
        match client.role {
            Role::Replica => Self::Replica,
            Role::Primary => Self::Primary,
            _ if client.is_subscriber() => Self::Subscriber,
            Role::Normal | Role::Monitor => Self::Normal,
        }
    }
}

/// The conditions of a `CLIENT KILL`. A connection must meet all of them; `None` sets no condition.
#[derive(Default)]
pub struct ClientFilter<'a> {
    /// `ID`: the number that `CLIENT ID` reports.
    id: Option<u64>,
    kind: Option<ClientType>,
    /// `USER`. It never matches a replica's connection to its primary.
    user: Option<UserId>,
    /// `ADDR`: the client's end of the connection, as `CLIENT LIST` shows it.
    address: Option<&'a [u8]>,
    /// `LADDR`: the server's end of the connection.
    local_address: Option<&'a [u8]>,
    /// `MAXAGE`, in milliseconds. Despite the option's name, it matches the connections that are at
    /// least this old.
    min_age: Option<u64>,
    name: Option<&'a [u8]>,
    library_name: Option<&'a [u8]>,
    library_version: Option<&'a [u8]>,
    db: Option<usize>,
    /// Whether the client that sent the command may be closed too (`SKIPME no`). [`Self::matches`]
    /// does not check this.
    pub includes_caller: bool,
}

impl<'a> ClientFilter<'a> {
    /// Makes the filter for `CLIENT KILL address`, the form without keywords, which may close the
    /// caller too.
    pub fn of_address(address: &'a [u8]) -> Self {
        Self { address: Some(address), includes_caller: true, ..Self::default() }
    }

    /// Parses pairs of a filter's name and its value. If a filter is given twice, the last value
    /// counts.
    pub fn parse(words: Words<'a>, instance: &Instance) -> Result<Self, Error> {
        let mut options = Options(words);
        let mut filter = Self::default();
        while let Some(option) = options.keyword() {
            match (option.bytes(), options.value()?) {
                (b"id", id) => {
                    filter.id = Some(at_least(1, id, "client-id should be greater than 0")? as u64)
                }
                (b"type", kind) => filter.kind = Some(ClientType::parse(kind)?),
                (b"addr", address) => filter.address = Some(address),
                (b"laddr", address) => filter.local_address = Some(address),
                (b"user", name) => {
                    let unknown = || Error::quoting("No such user '", name, "'");
                    filter.user = Some(instance.users().find(name).ok_or_else(unknown)?);
                }
                (b"maxage", age) => filter.min_age = Some(parse_seconds_as_ms("maxage", age)?),
                (b"name", name) => filter.name = Some(name),
                (b"lib-name", name) => filter.library_name = Some(name),
                (b"lib-ver", version) => filter.library_version = Some(version),
                (b"db", db) => filter.db = Some(parse_database(db, instance)?),
                (b"skipme", answer) if is(answer, "yes") || is(answer, "no") => {
                    filter.includes_caller = is(answer, "no")
                }
                _ => return Err(Error::Syntax),
            }
        }
        Ok(filter)
    }

    pub fn matches(&self, client: &Client, now: Monotonic) -> bool {
        let text_matches =
            |wanted: Option<&[u8]>, text: &str| wanted.is_none_or(|it| it == text.as_bytes());
        self.id.is_none_or(|id| id == client.id.number)
            && self.kind.is_none_or(|kind| kind == ClientType::of(client))
            && self.user.is_none_or(|user| user == client.user && client.role != Role::Primary)
            && self.min_age.is_none_or(|age| now.since(client.created) >= age)
            && self.db.is_none_or(|db| db == client.db)
            && text_matches(self.address, &client.peer.address)
            && text_matches(self.local_address, &client.peer.local_address)
            && text_matches(self.name, &client.name)
            && text_matches(self.library_name, &client.library_name)
            && text_matches(self.library_version, &client.library_version)
    }
}

/// Parses a positive number of seconds, and returns it in milliseconds. `name` is the filter's
/// name, for error messages.
fn parse_seconds_as_ms(name: &str, word: &[u8]) -> Result<u64, Error> {
    match parse_integer(word) {
        Some(seconds @ 1..) => Ok((seconds as u64).saturating_mul(1000)),
        Some(_) => Err(Error::of(format_args!("{name} should be greater than 0"))),
        None => Err(Error::of(format_args!("{name} is not an integer or out of range"))),
    }
}

/// Parses the value of the `DB` filter, which must be the index of a database that exists.
fn parse_database(word: &[u8], instance: &Instance) -> Result<usize, Error> {
    let count = instance.config().databases;
    let number = parse_integer(word).ok_or(Error::Plain("DB is not an integer or out of range"))?;
    let db = usize::try_from(number).ok().filter(|&db| db < count);
    db.ok_or_else(|| Error::of(format_args!("DB number should be between 0 and {}", count - 1)))
}
