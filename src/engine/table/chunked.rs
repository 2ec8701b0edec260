//! A vector that never moves more than one chunk when it grows.

use std::ops::{Index, IndexMut};

use crate::engine::runtime::memory;
use crate::engine::runtime::parallel;

pub const CHUNK: usize = 1024;
/// Copying this many is worth a thread.
const CHUNKS_PER_THREAD: usize = 32;

#[derive(Debug)]
pub struct Chunked<T> {
    chunks: Vec<Vec<T>>,
    len: usize,
}

impl<T> Default for Chunked<T> {
    fn default() -> Self {
        Self { chunks: Vec::new(), len: 0 }
    }
}

impl<T: Clone + Send + Sync> Clone for Chunked<T> {
    fn clone(&self) -> Self {
        Self { chunks: parallel::clone_all(&self.chunks, CHUNKS_PER_THREAD), len: self.len }
    }
}

impl<T> Chunked<T> {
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
            memory::reserve_snugly(&mut self.chunks, 1);
            self.chunks.push(Vec::with_capacity(if self.len == 0 { 1 } else { CHUNK }));
        }
        let chunk = &mut self.chunks[self.len / CHUNK];
        memory::reserve_snugly(chunk, 1);
        chunk.push(value);
        self.len += 1;
    }

    /// This one ends with a whole chunk.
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

    /// Moves the chunk that begins at `index`, if one does.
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

impl<T> Index<usize> for Chunked<T> {
    type Output = T;

    #[inline]
    fn index(&self, index: usize) -> &T {
        &self.chunks[index / CHUNK][index % CHUNK]
    }
}

impl<T> IndexMut<usize> for Chunked<T> {
    #[inline]
    fn index_mut(&mut self, index: usize) -> &mut T {
        &mut self.chunks[index / CHUNK][index % CHUNK]
    }
}
