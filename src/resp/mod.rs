//! The wire format: bytes to requests, and replies to bytes.

mod reader;
mod reply;
mod units;

pub use reader::{Limits, ProtocolError, Read, Reader};
pub use reply::{Protocol, Reply, encode_request, push_bulk, push_header};
pub use units::{UnitError, UnitReader, for_each_command};
