//! The commands on whole keys, which Redis calls generic commands.
//!
//! | File | Commands |
//! |---|---|
//! | `generic` | DEL, EXISTS, TOUCH, TYPE, RANDOMKEY, RENAME, MOVE, COPY |
//! | `expiry` | EXPIRE, TTL, PERSIST and their variants |
//! | `listing` | DBSIZE, SCAN, KEYS |
//! | `dump`, `dump_stream` | DUMP, RESTORE |
//! | `object` | OBJECT, MEMORY USAGE |
//! | `sort` | SORT, SORT_RO |
//! | `specs` | The entries for the command table |
//!
//! A handler parses its arguments, calls the keyspace and writes the reply. Handlers may use
//! `commands::common`, the contexts of `commands::dispatch`, and the layers below `commands`.

mod dump;
mod dump_stream;
mod expiry;
mod generic;
pub mod listing;
pub mod object;
pub mod sort;
pub mod specs;
