//! A segmented vector, which stores its elements in chunks of 1,024.
//!
//! The hash table keeps its array of buckets in one. A plain `Vec` would copy all elements when it
//! grows, which would be a long pause in a large table. This one never moves more than one chunk of
//! elements.
//!
//! ```text
//! chunks: | * | * | * |
//!           |   |   +--> elements 2048..len
//!           |   +------> elements 1024..2048
//!           +----------> elements    0..1024
//! ```
//!
//! All chunks but the last are full, and none is empty. The first chunk grows gradually, so that a
//! small table stays small. The others are allocated whole.

use std::ops::{Index, IndexMut};

use crate::engine::runtime::memory;
use crate::engine::runtime::parallel;

/// The number of elements in a full chunk.
pub const CHUNK: usize = 1024;
/// Copying this many chunks is worth a thread.
const CHUNKS_PER_THREAD: usize = 32;

/// A vector whose elements are stored in chunks of [`CHUNK`].
#[derive(Debug)]
pub struct ChunkedVec<T> {
    chunks: Vec<Vec<T>>,
    len: usize,
}

impl<T> Default for ChunkedVec<T> {
    fn default() -> Self {
        Self { chunks: Vec::new(), len: 0 }
    }
}

impl<T: Clone + Send + Sync> Clone for ChunkedVec<T> {
    fn clone(&self) -> Self {
        Self { chunks: parallel::clone_all(&self.chunks, CHUNKS_PER_THREAD), len: self.len }
    }
}

impl<T> ChunkedVec<T> {
    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        self.chunks.get(index / CHUNK)?.get(index % CHUNK)
    }

    pub fn push(&mut self, value: T) {
        if self.len.is_multiple_of(CHUNK) {
            memory::reserve_tight(&mut self.chunks, 1);
            self.chunks.push(Vec::with_capacity(if self.len == 0 { 1 } else { CHUNK }));
        }
        let chunk = &mut self.chunks[self.len / CHUNK];
        memory::reserve_tight(chunk, 1);
        chunk.push(value);
        self.len += 1;
    }

    /// Appends the chunks of `other` without copying their elements. Panics unless the length of
    /// `self` is a multiple of [`CHUNK`].
    pub fn append(&mut self, other: Self) {
        assert!(self.len.is_multiple_of(CHUNK));
        self.chunks.extend(other.chunks);
        self.len += other.len;
    }

    pub fn pop(&mut self) -> Option<T> {
        let value = self.chunks.last_mut()?.pop();
        self.len -= 1;
        if self.len.is_multiple_of(CHUNK) {
            self.chunks.pop();
        } else if self.len < CHUNK {
            memory::trim(&mut self.chunks[0]);
        }
        value
    }

    /// Moves the chunk that begins at `index`, if one does, to a new allocation, for
    /// defragmentation.
    pub fn relocate_chunk_from(&mut self, index: usize) {
        if index.is_multiple_of(CHUNK) {
            memory::relocate(&mut self.chunks[index / CHUNK]);
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &T> + Clone {
        self.chunks.iter().flatten()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.chunks.iter_mut().flatten()
    }

    pub fn heap_size(&self) -> usize {
        memory::heap_size(&self.chunks) + self.chunks.iter().map(memory::heap_size).sum::<usize>()
    }
}

impl<T> Index<usize> for ChunkedVec<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        &self.chunks[index / CHUNK][index % CHUNK]
    }
}

impl<T> IndexMut<usize> for ChunkedVec<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.chunks[index / CHUNK][index % CHUNK]
    }
}
