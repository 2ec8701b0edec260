//! RESP, the Redis protocol: parses requests and encodes replies in RESP2 and RESP3.
//!
//! A request is an array of bulk strings, or an inline line of words. The AOF and the replication
//! stream consist of such arrays too.
//!
//! ```text
//! *3\r\n $4\r\nSADD\r\n $1\r\nk\r\n $2\r\nab\r\n      an array (the spaces are not sent)
//! SADD k "ab"\r\n                                     the same request, inline
//! ```
//!
//! | File | Contents |
//! |---|---|
//! | `reader` | The incremental request parser |
//! | `preparse` | Parsing on an I/O thread, for the executor to use |
//! | `units` | Splits the AOF or the replication stream into commands and transactions |
//! | `reply` | The reply encoder |
//! | `bulk_run` | A fast path for a reply of many short strings |
//! | `producer`, `chunk_writer` | Streamed replies, encoded in chunks as the socket takes them |
//! | `chunk_queue` | The encoded bytes that wait for one socket |

mod bulk_run;
mod chunk_queue;
mod chunk_writer;
mod preparse;
mod producer;
mod reader;
mod reply;
mod units;

#[cfg(test)]
mod tests;

pub use chunk_queue::ChunkQueue;
pub use chunk_writer::ReplyChunkWriter;
pub use preparse::{PreparsedRequests, preparse_requests};
pub use producer::{Producer, REPLY_CHUNK_LEN};
pub use reader::{Limits, ProtocolError, ReadOutcome, RequestReader};
pub use reply::{Mark, Protocol, Reply, encode_request, push_bulk, push_header};
pub use units::{
    SHORTCUT_ENVELOPE, UnitError, UnitReader, for_each_command, replaced_command_count,
};
