//! The filters by which CLIENT KILL and CLIENT LIST choose connections.

use crate::clients::acl::UserId;
use crate::clients::{Client, Role};
use crate::commands::common::{Error, Keyword, Options, Words, at_least, is};
use crate::formats::text::parse_integer;
use crate::instance::Instance;
use crate::system::clock::Monotonic;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Normal,
    Subscriber,
    Replica,
    Primary,
}

impl Kind {
    pub fn parse(word: &[u8]) -> Result<Self, Error> {
        match Keyword::of(word).bytes() {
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

#[derive(Default)]
pub struct Filter<'a> {
    number: Option<u64>,
    kind: Option<Kind>,
    user: Option<UserId>,
    address: Option<&'a [u8]>,
    local_address: Option<&'a [u8]>,
    /// `MAXAGE`, in milliseconds. It chooses the connections that have reached this age.
    min_age: Option<u64>,
    name: Option<&'a [u8]>,
    library_name: Option<&'a [u8]>,
    library_version: Option<&'a [u8]>,
    db: Option<usize>,
    pub includes_caller: bool,
}

impl<'a> Filter<'a> {
    /// For the old form of CLIENT KILL, which takes only an address.
    pub fn of_address(address: &'a [u8]) -> Self {
        Self { address: Some(address), includes_caller: true, ..Self::default() }
    }

    pub fn parse(words: Words<'a>, instance: &Instance) -> Result<Self, Error> {
        let mut options = Options(words);
        let mut filter = Self::default();
        while let Some(option) = options.keyword() {
            match (option.bytes(), options.value()?) {
                (b"id", id) => {
                    filter.number =
                        Some(at_least(1, id, "client-id should be greater than 0")? as u64)
                }
                (b"type", kind) => filter.kind = Some(Kind::parse(kind)?),
                (b"addr", address) => filter.address = Some(address),
                (b"laddr", address) => filter.local_address = Some(address),
                (b"user", name) => {
                    let unknown = || Error::quoting("No such user '", name, "'");
                    filter.user = Some(instance.users().find(name).ok_or_else(unknown)?);
                }
                (b"maxage", age) => filter.min_age = Some(positive_seconds("maxage", age)?),
                (b"name", name) => filter.name = Some(name),
                (b"lib-name", name) => filter.library_name = Some(name),
                (b"lib-ver", version) => filter.library_version = Some(version),
                (b"db", db) => filter.db = Some(existing_database(db, instance)?),
                (b"skipme", answer) if is(answer, "yes") || is(answer, "no") => {
                    filter.includes_caller = is(answer, "no")
                }
                _ => return Err(Error::Syntax),
            }
        }
        Ok(filter)
    }

    pub fn accepts(&self, client: &Client, now: Monotonic) -> bool {
        let is_or_any =
            |wanted: Option<&[u8]>, text: &str| wanted.is_none_or(|it| it == text.as_bytes());
        self.number.is_none_or(|number| number == client.id.number)
            && self.kind.is_none_or(|kind| kind == Kind::of(client))
            && self.user.is_none_or(|user| user == client.user && client.role != Role::Primary)
            && self.min_age.is_none_or(|age| now.since(client.created) >= age)
            && self.db.is_none_or(|db| db == client.db)
            && is_or_any(self.address, &client.peer.address)
            && is_or_any(self.local_address, &client.peer.local_address)
            && is_or_any(self.name, &client.name)
            && is_or_any(self.library_name, &client.library_name)
            && is_or_any(self.library_version, &client.library_version)
    }
}

/// Takes the value of the filter `name`, and returns it in milliseconds.
fn positive_seconds(name: &str, word: &[u8]) -> Result<u64, Error> {
    match parse_integer(word) {
        Some(seconds @ 1..) => Ok((seconds as u64).saturating_mul(1000)),
        Some(_) => Err(Error::of(format_args!("{name} should be greater than 0"))),
        None => Err(Error::of(format_args!("{name} is not an integer or out of range"))),
    }
}

fn existing_database(word: &[u8], instance: &Instance) -> Result<usize, Error> {
    let count = instance.config().databases;
    let number = parse_integer(word).ok_or(Error::Plain("DB is not an integer or out of range"))?;
    let db = usize::try_from(number).ok().filter(|&db| db < count);
    db.ok_or_else(|| Error::of(format_args!("DB number should be between 0 and {}", count - 1)))
}
