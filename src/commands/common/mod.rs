//! What handlers and the dispatch share: reading words, errors, and lists of members.

mod arguments;
mod error;
mod listing;
mod page;
mod streams;

pub use arguments::{
    Keyword, Options, TimeForm, Words, at_least, database, integer, invalid_expire_time, is,
    parse_condition, parse_timeout, small_integer, wrong_subcommand_use,
};
pub use error::{Error, MAX_QUOTED, Outcome};
pub use listing::{write_member, write_members, write_set};
pub use page::{Page, parse_cursor};
pub use streams::{LiveSet, list_sequence, listed_len, sequence_len};
