//! Handlers for the commands that administer or describe the server as a whole.
//!
//! | File | Contents |
//! |---|---|
//! | `specs` | The command specs, which tie each command's name to its handler |
//! | `acknowledgements` | `WAIT`, `WAITAOF` |
//! | `acl`, `config`, `info`, `latency`, `memory`, `slowlog` | The command of that name |
//! | `control` | `TIME`, `MONITOR`, `SHUTDOWN`, `MODULE LIST` |
//! | `databases` | `SWAPDB`, `FLUSHDB`, `FLUSHALL` |
//! | `introspection` | `COMMAND` |
//! | `syntax` | The parser of syntax lines, for `COMMAND DOCS` |
//! | `persistence` | `SAVE`, `BGSAVE`, `LASTSAVE`, `BGREWRITEAOF` |
//! | `replication` | `REPLICAOF`, `FAILOVER`, `ROLE`, `PSYNC`, `SYNC`, `REPLCONF` |
//!
//! A handler gets the whole request as `words`: the command's name is `words[0]`, and a
//! subcommand's name is `words[1]`. The dispatcher has already checked the arity and the user's
//! permissions.
//!
//! This folder may use `commands::dispatch`, `commands::common`, `instance` and the layers below
//! `instance`. It also uses `commands::keys`, for `DBSIZE`, `MEMORY USAGE` and the keys of `SORT`.

mod acknowledgements;
mod acl;
mod config;
mod control;
mod databases;
mod info;
mod introspection;
mod latency;
mod memory;
mod persistence;
mod replication;
mod slowlog;
pub mod specs;
mod syntax;
