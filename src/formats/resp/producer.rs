//! The interface of a *streamed reply*, which is encoded in chunks as the socket takes them.
//!
//! A command with a very large reply writes only the header, and attaches a [`Producer`] with
//! [`Reply::continue_with`]. The client's output buffer asks it for the next chunk whenever it runs
//! empty. So the whole reply is never in memory, and encoding it does not stall other clients.

use std::fmt;

use super::Reply;
use crate::engine::runtime::copy_on_write::DetachedValue;

/// The approximate number of bytes that a producer writes at a time. Other clients wait for one
/// chunk of each streamed reply.
pub const REPLY_CHUNK_LEN: usize = 128 * 1024;

/// The source of the rest of a streamed reply. Other commands run between its chunks, so it must
/// read only data that cannot change, such as a set snapshot (a version of a set that writers leave
/// alone, by copy on write).
pub trait Producer {
    /// Writes the next chunk to `out`, and returns true if that was the last. Only the last chunk
    /// may be empty.
    fn produce(&mut self, out: &mut Reply) -> bool;

    /// Estimates the number of bytes that are still to come.
    fn len_left(&self) -> usize;

    /// Returns the bytes of memory that only this producer holds.
    fn heap_size(&self) -> usize;

    /// Returns the set snapshot that the producer reads if it is detached, which means that no key
    /// holds that set any more. Other producers may share it.
    fn detached_snapshot(&self) -> Option<DetachedValue>;
}

impl fmt::Debug for dyn Producer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "a producer of {} bytes", self.len_left())
    }
}
