//! The rest of a reply, which is written only as its socket takes it.

use std::fmt;

use super::Reply;
use crate::engine::runtime::copy_on_write::Orphan;

/// About how much a producer writes at a time. Other clients wait for one piece of each reader.
pub const PIECE: usize = 128 * 1024;

/// It reads only what no longer changes.
pub trait Producer {
    /// Writes the next piece, which is empty only at the end. Tells whether that was the last.
    fn produce(&mut self, out: &mut Reply) -> bool;

    /// About how many bytes are still to come.
    fn len_left(&self) -> usize;

    /// The memory that it holds by itself.
    fn heap_size(&self) -> usize;

    /// The set that it reads, if no key has that. Other producers may share it.
    fn orphan(&self) -> Option<Orphan>;
}

impl fmt::Debug for dyn Producer {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "a producer of {} bytes", self.len_left())
    }
}
