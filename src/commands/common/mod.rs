//! Helpers that the command handlers and the dispatch share.
//!
//! | File | Contents |
//! |---|---|
//! | `arguments` | Parsing a request's options, integers and times |
//! | `error` | The errors that handlers return |
//! | `listing` | Writing a set's members into a reply at once |
//! | `streamed_replies` | Writing them in chunks, as the socket takes them |
//! | `scan_page` | The options and reply of SCAN, SSCAN and KEYS |
//!
//! This folder uses no handler and nothing of the dispatch, only the layers below `commands`.

mod arguments;
mod error;
mod listing;
mod scan_page;
mod streamed_replies;

pub use arguments::{
    OptionKeyword, Options, TimeFormat, Words, at_least, database, integer, invalid_expire_time,
    is, parse_condition, parse_timeout, small_integer, wrong_subcommand_use,
};
pub use error::{Error, MAX_QUOTED, Outcome};
pub use listing::{write_member, write_members, write_set};
pub use scan_page::{ScanPage, parse_cursor};
pub use streamed_replies::{LiveSet, listed_len, sequence_len, stream_duplicated, stream_sequence};
