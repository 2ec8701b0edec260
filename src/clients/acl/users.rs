//! All users, under ids that clients hold.

use std::collections::BTreeMap;
use std::ops::Index;

use slab::Slab;

use super::password::PasswordHash;
use super::user::User;

pub const DEFAULT_NAME: &[u8] = b"default";

/// Whoever removes a user must take its id from the clients, since the next user may get it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct UserId(usize);

impl UserId {
    pub const DEFAULT: Self = Self(0);
    /// That of a client whose user has been deleted. It may do nothing.
    pub const DELETED: Self = Self(1);
}

pub struct Users {
    users: Slab<User>,
    by_name: BTreeMap<Vec<u8>, UserId>,
}

impl Users {
    /// Has only the default user. An empty `password` is none.
    pub fn new(password: &[u8]) -> Self {
        let mut users = Self { users: Slab::new(), by_name: BTreeMap::new() };
        users.put(User::unrestricted(DEFAULT_NAME, password));
        users.users.insert(User::powerless(b"(deleted)"));
        users
    }

    /// Whether a new connection needs no AUTH.
    #[inline]
    pub fn is_open(&self) -> bool {
        self[UserId::DEFAULT].is_open()
    }

    /// Whether `requirepass` says all there is to say about the default user.
    pub fn has_plain_default(&self, requirepass: &[u8]) -> bool {
        self[UserId::DEFAULT] == User::unrestricted(DEFAULT_NAME, requirepass)
    }

    pub fn find(&self, name: &[u8]) -> Option<UserId> {
        self.by_name.get(name).copied()
    }

    /// In the order of their names.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &User> {
        self.by_name.values().map(|&id| &self[id])
    }

    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<UserId> {
        // Hashed first, so that an unknown name takes as long as a wrong password.
        let password = PasswordHash::of(password);
        self.find(name).filter(|&id| self[id].accepts(password))
    }

    /// Returns the id, and the user of the same name that had it before.
    pub fn put(&mut self, user: User) -> (UserId, Option<User>) {
        if let Some(id) = self.find(user.name()) {
            return (id, Some(std::mem::replace(&mut self.users[id.0], user)));
        }
        let name = user.name().to_vec();
        let id = UserId(self.users.insert(user));
        self.by_name.insert(name, id);
        (id, None)
    }

    /// The default user must stay.
    pub fn remove(&mut self, name: &[u8]) -> Option<UserId> {
        let id = self.by_name.remove(name)?;
        self.users.remove(id.0);
        Some(id)
    }
}

impl Index<UserId> for Users {
    type Output = User;

    #[inline]
    fn index(&self, id: UserId) -> &User {
        &self.users[id.0]
    }
}
