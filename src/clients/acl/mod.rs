//! Redis's access control lists (ACLs): users, their passwords, and what each may do.
//!
//! A [`User`] has one or more [`Selector`]s, which are sets of permissions. Before a command runs,
//! `commands` describes it as an [`AccessRequest`], which at least one selector must allow in full.
//! This module knows commands only by number, and resolves their names through a [`CommandLookup`].
//!
//! | File | Contents |
//! |---|---|
//! | `users`, `user` | The table of users, and one user with the rules that change it |
//! | `selector` | Permissions for commands, keys and channels, and the check itself |
//! | `databases`, `category`, `password` | Database rules, command categories and password hashes |
//! | `command_lookup` | The interface to the command table |
//! | `sources` | Loads users from the configuration or the aclfile, and saves that file |
//! | `log` | The ACL log of denied requests |
//! | `error` | Errors in rules and files |

mod category;
mod command_lookup;
mod databases;
mod error;
mod log;
mod password;
mod selector;
mod sources;
mod user;
mod users;

pub use category::Categories;
pub use command_lookup::{CommandLookup, CommandSet, NamedCommand};
pub use databases::RequestedDatabases;
pub use error::SourceError;
pub use log::{AclLog, DenialContext, DenialDetails, DenialReason};
pub use password::generate_password;
pub use selector::{AccessRequest, Channels, Denial, KeyPermissions, Selector};
pub use sources::{parse_user, read_file, read_lines, write_file};
pub use user::User;
pub use users::{DEFAULT_NAME, UserId, Users};
