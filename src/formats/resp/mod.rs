//! The wire format: bytes to requests, and replies to bytes.

mod bulk_run;
mod outline;
mod output;
mod piece;
mod producer;
mod reader;
mod reply;
mod units;

pub use outline::{Outline, draw_outline};
pub use output::Output;
pub use piece::Piece;
pub use producer::{PIECE, Producer};
pub use reader::{Limits, ProtocolError, Read, Reader};
pub use reply::{Mark, Protocol, Reply, encode_request, push_bulk, push_header};
pub use units::{SHORTCUT_ENVELOPE, UnitError, UnitReader, for_each_command, replaced_by};
