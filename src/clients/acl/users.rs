//! The table of ACL users. Clients refer to their user by a [`UserId`], so a change to the user
//! applies to them at once.

use std::collections::BTreeMap;
use std::ops::Index;

use slab::Slab;

use super::password::PasswordHash;
use super::user::User;

/// The name of the user that every new connection starts as.
pub const DEFAULT_NAME: &[u8] = b"default";

/// The index of a user in [`Users`]. Ids are reused, so whoever removes a user must also take its
/// id away from all clients.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct UserId(usize);

impl UserId {
    pub const DEFAULT: Self = Self(0);
    /// The placeholder user of a client whose user has been deleted. It has no permissions.
    pub const DELETED: Self = Self(1);
}

/// All ACL users, by id and by name.
pub struct Users {
    users: Slab<User>,
    by_name: BTreeMap<Vec<u8>, UserId>,
}

impl Users {
    /// Creates a table with only the default user, who may do everything. An empty `password` means
    /// that none is needed.
    pub fn new(password: &[u8]) -> Self {
        let mut users = Self { users: Slab::new(), by_name: BTreeMap::new() };
        // The order of these two gives them the ids `DEFAULT` and `DELETED`. The second is not in
        // `by_name`, so no command can find it.
        users.put(User::unrestricted(DEFAULT_NAME, password));
        users.users.insert(User::without_permissions(b"(deleted)"));
        users
    }

    /// Returns true if a new connection needs no AUTH.
    #[inline]
    pub fn is_open(&self) -> bool {
        self[UserId::DEFAULT].is_open()
    }

    /// Returns true if the default user is exactly what `requirepass` alone would make it.
    pub fn has_plain_default(&self, requirepass: &[u8]) -> bool {
        self[UserId::DEFAULT] == User::unrestricted(DEFAULT_NAME, requirepass)
    }

    pub fn find(&self, name: &[u8]) -> Option<UserId> {
        self.by_name.get(name).copied()
    }

    /// Iterates over the users in the order of their names.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &User> {
        self.by_name.values().map(|&id| &self[id])
    }

    /// Returns the id of the user `name`, if that user is enabled and accepts `password`.
    pub fn authenticate(&self, name: &[u8], password: &[u8]) -> Option<UserId> {
        // The password is hashed first, so that an unknown name takes as long as a wrong password.
        let password = PasswordHash::of(password);
        self.find(name).filter(|&id| self[id].accepts(password))
    }

    /// Adds `user`, or replaces the user of the same name and keeps its id. Returns the id and the
    /// replaced user.
    pub fn put(&mut self, user: User) -> (UserId, Option<User>) {
        if let Some(id) = self.find(user.name()) {
            return (id, Some(std::mem::replace(&mut self.users[id.0], user)));
        }
        let name = user.name().to_vec();
        let id = UserId(self.users.insert(user));
        self.by_name.insert(name, id);
        (id, None)
    }

    /// Removes a user and returns its id. The caller must not remove the default user.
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
