//! The commands on the members of sets.
//!
//! | File | Commands |
//! |---|---|
//! | `members` | SADD, SREM, SISMEMBER and the others on single members |
//! | `listing` | SMEMBERS, SRANDMEMBER, SSCAN |
//! | `expiry` | SEXPIRE, STTL, SPERSIST, their variants, and SADDEX |
//! | `specs` | The entries for the command table |
//! | the others | Set algebra (SINTER, SUNION, SDIFF and their variants) and queries (SQUERY) |
//!
//! A handler parses its arguments, calls the keyspace and writes the reply. Handlers may use
//! `commands::common`, the contexts of `commands::dispatch`, and the layers below `commands`.

mod algebra;
mod evaluation;
mod expiry;
mod listing;
mod members;
mod parsed_query;
mod query;
pub mod specs;
