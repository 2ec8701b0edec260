//! Handlers for the commands that act on client connections and their state.
//!
//! | File | Contents |
//! |---|---|
//! | `specs` | The command specs, which tie each command's name to its handler |
//! | `session` | `PING`, `ECHO`, `HELLO`, `AUTH`, `SELECT`, `RESET`, `QUIT` |
//! | `client` | `CLIENT`, except for client-side caching |
//! | `filter` | The filters of `CLIENT KILL` and `CLIENT LIST` |
//! | `tracking` | The subcommands of `CLIENT` for client-side caching |
//! | `transactions` | `MULTI`, `EXEC`, `DISCARD`, `WATCH`, `UNWATCH` |
//! | `pubsub` | Subscribing, publishing and `PUBSUB` |
//!
//! A handler gets the whole request as `words`: the command's name is `words[0]`, and a
//! subcommand's name is `words[1]`. The dispatcher has already checked the arity and the user's
//! permissions.
//!
//! The state itself is in `clients`. This folder may use `commands::dispatch`, `commands::common`,
//! `instance` and the layers below `instance`.

mod client;
mod filter;
mod pubsub;
mod session;
pub mod specs;
mod tracking;
mod transactions;
