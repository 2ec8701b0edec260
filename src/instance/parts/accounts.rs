//! Logins, and changes to ACL users that take effect on connected clients at once.
//!
//! A client holds its user's ID, and caches whether that user may do anything. [`Accounts`] is the
//! only way to change a user, and it keeps both up to date: it disconnects the clients of a deleted
//! user, and those that are subscribed to a channel which their user may no longer read.

use std::collections::{BTreeMap, BTreeSet};

use ahash::HashSet;

use crate::clients::acl::{
    self, Channels, CommandLookup, DEFAULT_NAME, SourceError, User, UserId, Users,
};
use crate::clients::{Client, ClientId, Clients, Closing, Role, Topic};
use crate::config::{Config, Declaration, RewriteError};

/// The users, borrowed together with the clients and the settings that depend on them.
pub struct Accounts<'a> {
    users: &'a mut Users,
    clients: &'a mut Clients,
    config: &'a mut Config,
}

impl<'a> Accounts<'a> {
    pub fn new(users: &'a mut Users, clients: &'a mut Clients, config: &'a mut Config) -> Self {
        Self { users, clients, config }
    }

    pub fn log_in(&mut self, id: ClientId, user: UserId) {
        let client = &mut self.clients[id];
        client.user = user;
        client.authenticated = true;
        client.may_do_anything = self.users[user].is_unrestricted();
    }

    /// Gives the client the default user, as a new connection has. The client must then
    /// authenticate, unless that user needs no password.
    pub fn log_out(&mut self, id: ClientId) {
        self.log_in(id, UserId::DEFAULT);
        if !self.users.is_open() {
            self.clients[id].authenticated = false;
            self.clients[id].may_do_anything = false;
        }
    }

    /// Adds a user, or replaces the one of the same name.
    pub fn set_user(&mut self, user: User) {
        if user.name() == DEFAULT_NAME && user.takes_any_password() && self.config.aclfile.is_none()
        {
            // The default user has lost its password. CONFIG REWRITE would otherwise save the old
            // `requirepass`, and a restart would bring the password back.
            self.config.requirepass.clear();
        }
        let changed = self.put_user(user).into_iter().collect();
        let deleted = HashSet::default();
        self.update_clients(&changed, &deleted);
    }

    /// Deletes the named users, and returns how many existed. The default user must not be named.
    pub fn delete_users(&mut self, names: &[&[u8]]) -> usize {
        let deleted: HashSet<_> = names.iter().filter_map(|name| self.users.remove(name)).collect();
        let changed = HashSet::default();
        self.update_clients(&changed, &deleted);
        deleted.len()
    }

    /// Replaces all users with those of the `aclfile`, or else those of the `user` directives.
    pub fn load_users(&mut self, commands: &dyn CommandLookup) -> Result<(), SourceError> {
        let loaded = match &self.config.aclfile {
            Some(path) => acl::read_file(&self.config.locate(path), self.config, commands)?,
            None => acl::read_lines(self.config, commands)?,
        };
        let mut gone: BTreeSet<_> = self.users.iter().map(|user| user.name().to_vec()).collect();
        let mut changed = HashSet::default();
        for user in loaded {
            gone.remove(user.name());
            changed.extend(self.put_user(user));
        }
        let deleted = gone.iter().filter_map(|name| self.users.remove(name)).collect();
        self.update_clients(&changed, &deleted);
        Ok(())
    }

    /// Rewrites the configuration file, with the present users unless they are in an `aclfile`.
    pub(in crate::instance) fn rewrite_config(
        &self,
        commands: &dyn CommandLookup,
    ) -> Result<(), RewriteError> {
        let mut config = self.config.clone();
        if config.aclfile.is_none() {
            config.users = self.user_lines(commands).into();
        }
        config.rewrite()
    }

    /// Returns a `user` directive for each user, by name. An unchanged user keeps the line that it
    /// was read from, and the default user gets none if `requirepass` describes it fully.
    fn user_lines(&self, commands: &dyn CommandLookup) -> BTreeMap<Vec<u8>, Declaration> {
        let config = &*self.config;
        let mut lines = BTreeMap::new();
        for user in self.users.iter() {
            let name = user.name();
            let given = config.users.get(name);
            let is_up_to_date = |line: &&Declaration| {
                acl::parse_user(name, &line.words, config, commands).is_ok_and(|read| read == *user)
            };
            if name == DEFAULT_NAME
                && given.is_none()
                && self.users.has_plain_default(&config.requirepass)
            {
                continue;
            }
            let described = || Declaration { words: user.rules(), location: String::new() };
            lines.insert(
                name.to_vec(),
                given.filter(is_up_to_date).cloned().unwrap_or_else(described),
            );
        }
        lines
    }

    /// Makes a changed `requirepass` the default user's only password.
    pub fn apply_requirepass(&mut self) {
        let mut default = self.users[UserId::DEFAULT].clone();
        default.set_only_password(&self.config.requirepass);
        self.users.put(default);
    }

    /// Stores a user. Returns its ID if it has changed in a way that affects connected clients.
    fn put_user(&mut self, user: User) -> Option<UserId> {
        let (id, earlier) = self.users.put(user);
        let earlier = earlier?;
        let user = &self.users[id];
        let is_alike =
            user.is_unrestricted() == earlier.is_unrestricted() && user.has_same_channels(&earlier);
        (!is_alike).then_some(id)
    }

    /// Updates or disconnects the clients of changed and deleted users. The client that made the
    /// change still gets its reply.
    fn update_clients(&mut self, changed: &HashSet<UserId>, deleted: &HashSet<UserId>) {
        if changed.is_empty() && deleted.is_empty() {
            return;
        }
        let current = self.clients.current();
        for client in self.clients.iter_mut().filter(|client| client.role != Role::Primary) {
            if deleted.contains(&client.user) {
                client.user = UserId::DELETED;
            } else if !changed.contains(&client.user) {
                continue;
            }
            let user = &self.users[client.user];
            client.may_do_anything = client.authenticated && user.is_unrestricted();
            if client.user == UserId::DELETED || !may_keep_listening(user, client) {
                let is_asking = Some(client.id) == current;
                client.close(if is_asking { Closing::AfterReplies } else { Closing::Now });
            }
        }
    }
}

/// Whether `user` may read all channels and patterns that the client is subscribed to.
fn may_keep_listening(user: &User, client: &Client) -> bool {
    Topic::ALL.into_iter().all(|topic| {
        client.topics(topic).iter().all(|name| {
            let names = [&name[..]];
            user.may_listen_to(match topic {
                Topic::Pattern => Channels::Patterns(&names),
                Topic::Channel | Topic::ShardChannel => Channels::Names(&names),
            })
        })
    })
}
