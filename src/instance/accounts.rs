//! Joins the users to the clients, so that a change reaches those that are connected.

use std::collections::{BTreeMap, BTreeSet};

use ahash::HashSet;

use super::Instance;
use crate::clients::acl::{
    self, Channels, DEFAULT_NAME, SourceError, User, UserId, Users, Vocabulary,
};
use crate::clients::{Client, ClientId, Closing, Role, Topic};
use crate::config::{Declaration, RewriteError};

impl Instance {
    #[inline]
    pub fn users(&self) -> &Users {
        &self.users
    }

    /// Whether the client has logged in, or needs no password.
    #[inline]
    pub fn is_let_in(&self, client: &Client) -> bool {
        client.authenticated || self.users.is_open()
    }

    pub fn log_in(&mut self, id: ClientId, user: UserId) {
        let client = &mut self.clients[id];
        client.user = user;
        client.authenticated = true;
        client.may_do_anything = self.users[user].is_unrestricted();
    }

    /// Makes the client the default user's, as a new connection is.
    pub fn log_out(&mut self, id: ClientId) {
        self.log_in(id, UserId::DEFAULT);
        if !self.users.is_open() {
            self.clients[id].authenticated = false;
            self.clients[id].may_do_anything = false;
        }
    }

    pub fn set_user(&mut self, user: User) {
        if user.name() == DEFAULT_NAME && user.takes_any_password() && self.config.aclfile.is_none()
        {
            // A rewritten configuration would otherwise bring the password back.
            self.config.requirepass.clear();
        }
        let changed = self.put_user(user);
        self.review_clients(&changed.into_iter().collect(), &HashSet::default());
    }

    /// Returns how many there were. The default user must not be among them.
    pub fn delete_users(&mut self, names: &[&[u8]]) -> usize {
        let deleted: HashSet<_> = names.iter().filter_map(|name| self.users.remove(name)).collect();
        self.review_clients(&HashSet::default(), &deleted);
        deleted.len()
    }

    /// Puts the users of the aclfile, or else of the configuration's lines, in place of all others.
    pub fn load_users(&mut self, vocabulary: &dyn Vocabulary) -> Result<(), SourceError> {
        let loaded = match &self.config.aclfile {
            Some(path) => acl::read_file(&self.config.locate(path), &self.config, vocabulary)?,
            None => acl::read_lines(&self.config, vocabulary)?,
        };
        let mut gone: BTreeSet<_> = self.users.iter().map(|user| user.name().to_vec()).collect();
        let mut changed = HashSet::default();
        for user in loaded {
            gone.remove(user.name());
            changed.extend(self.put_user(user));
        }
        let deleted = gone.iter().filter_map(|name| self.users.remove(name)).collect();
        self.review_clients(&changed, &deleted);
        Ok(())
    }

    /// CONFIG REWRITE, with the users as they are now, unless those have a file of their own.
    pub fn rewrite_config(&mut self, vocabulary: &dyn Vocabulary) -> Result<(), RewriteError> {
        let mut config = self.config.clone();
        if config.aclfile.is_none() {
            config.users = self.user_lines(vocabulary).into();
        }
        config.rewrite()?;
        self.note_config_rewritten();
        Ok(())
    }

    /// A user that has not changed keeps the line that it was read from.
    fn user_lines(&self, vocabulary: &dyn Vocabulary) -> BTreeMap<Vec<u8>, Declaration> {
        let config = &self.config;
        let mut lines = BTreeMap::new();
        for user in self.users.iter() {
            let name = user.name();
            let given = config.users.get(name);
            let gives_user = |line: &&Declaration| {
                acl::parse_user(name, &line.words, config, vocabulary)
                    .is_ok_and(|read| read == *user)
            };
            if name == DEFAULT_NAME
                && given.is_none()
                && self.users.has_plain_default(&config.requirepass)
            {
                continue;
            }
            let described = || Declaration { words: user.rules(), place: String::new() };
            lines
                .insert(name.to_vec(), given.filter(gives_user).cloned().unwrap_or_else(described));
        }
        lines
    }

    /// After `requirepass` has changed.
    pub(super) fn apply_requirepass(&mut self) {
        let mut default = self.users[UserId::DEFAULT].clone();
        default.set_only_password(&self.config.requirepass);
        self.users.put(default);
    }

    /// Returns the user's id if its clients have to be looked at.
    fn put_user(&mut self, user: User) -> Option<UserId> {
        let (id, earlier) = self.users.put(user);
        let earlier = earlier?;
        let user = &self.users[id];
        let is_alike =
            user.is_unrestricted() == earlier.is_unrestricted() && user.has_same_channels(&earlier);
        (!is_alike).then_some(id)
    }

    fn review_clients(&mut self, changed: &HashSet<UserId>, deleted: &HashSet<UserId>) {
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
