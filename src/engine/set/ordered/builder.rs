//! Builds an [`Ordered`] set (the Roaring-like integer layout) from ascending *stored* values,
//! which are integers with the sign bit flipped.
//!
//! Set algebra, queries and loading all produce their values in order. The builder buffers them,
//! and cuts the buffer into containers at the borders of windows (aligned ranges of 2^16 values).
//! If the next window has enough values, it gets a container of its own. Otherwise it starts a
//! sparse container, which takes as many whole windows as fit.

use super::Ordered;
use super::bitmap::Bitmap;
use super::container::{ARRAY_MAX, Container, Offsets, SPARSE_MAX, window};
use super::index::ContainerIndex;
use crate::engine::runtime::bitset;

/// With at least this many values, a window's 16-bit offsets save more memory than a container of
/// its own costs.
const OWN_CONTAINER_MIN: usize = 64;

/// The buffer is cut into containers once it has this many values. Up to `SPARSE_MAX` of them
/// stay behind, since later values may fill up their container.
const FLUSH_LEN: usize = 4 * SPARSE_MAX;

/// Collects stored values into an [`Ordered`]. Each value must be above all that were pushed
/// before.
#[derive(Default)]
pub struct OrderedBuilder {
    containers: Vec<Container>,
    /// The values that are not yet in a container.
    pending: Vec<u64>,
}

impl OrderedBuilder {
    #[inline]
    pub fn push(&mut self, value: u64) {
        let last_window = self.pending.last().copied().map(window);
        if self.pending.len() >= FLUSH_LEN && last_window != Some(window(value)) {
            self.flush_pending(SPARSE_MAX);
        }
        self.pending.push(value);
    }

    /// Lets `append` add values to the buffer. It must add all values of each window that it
    /// touches.
    #[inline]
    pub fn push_windows(&mut self, append: impl FnOnce(&mut Vec<u64>)) {
        append(&mut self.pending);
        if self.pending.len() >= FLUSH_LEN {
            self.flush_pending(SPARSE_MAX);
        }
    }

    /// Adds the whole window at `base`, given as ascending offsets.
    pub fn push_array(&mut self, base: u64, offsets: &[u16]) {
        if offsets.len() < OWN_CONTAINER_MIN {
            self.push_windows(|values| {
                values.extend(offsets.iter().map(|&offset| base + u64::from(offset)))
            });
        } else {
            self.push_container(Container::of_array(base, offsets.to_vec()));
        }
    }

    /// Adds the whole window at `base`, given as a bitmap of any density.
    pub fn push_bitmap(&mut self, base: u64, bitmap: Bitmap) {
        match bitmap.len() {
            0 => {}
            1..=ARRAY_MAX => self.push_array(base, &bitmap.to_array()),
            _ => self.push_container(Container { base, offsets: Offsets::Bitmap(bitmap) }),
        }
    }

    /// Adds the rest of the window at `base`, given as the words of a bitmap. Lower values of that
    /// window may already have been added with [`Self::push`].
    pub fn push_bits(&mut self, base: u64, bits: &[u64]) {
        if self.pending.last().is_some_and(|&last| window(last) == base) {
            bitset::for_each(bits, |offset| self.pending.push(base + offset as u64));
        } else if !bitset::is_empty(bits) {
            self.push_bitmap(base, Bitmap::of_words(bits));
        }
    }

    /// Adds all values of another set's container, by cloning it if it is worth keeping as it is.
    pub fn push_copy(&mut self, container: &Container) {
        // After removals, a sparse container's base may lie below its first window, and so within
        // the range of a container that was pushed before.
        let base_is_tight = container.windows().0 == container.base;
        if container.len() >= OWN_CONTAINER_MIN && base_is_tight {
            self.push_container(container.clone());
        } else {
            self.push_windows(|values| container.append_to(values));
        }
    }

    pub fn finish(self) -> Ordered {
        Ordered { index: ContainerIndex::of(self.into_containers()) }
    }

    pub fn into_containers(mut self) -> Vec<Container> {
        self.flush_pending(0);
        self.containers
    }

    fn push_container(&mut self, container: Container) {
        self.flush_pending(0);
        self.containers.push(container);
    }

    /// Moves pending values into containers until at most `max_left` of them remain.
    fn flush_pending(&mut self, max_left: usize) {
        let mut rest = &self.pending[..];
        while rest.len() > max_left {
            let first = window(rest[0]);
            let has_own_container =
                rest.get(OWN_CONTAINER_MIN - 1).is_some_and(|&value| window(value) == first);
            let len = if has_own_container {
                rest.partition_point(|&value| window(value) == first)
            } else if let Some(&beyond) = rest.get(SPARSE_MAX) {
                // Take up to `SPARSE_MAX` values, and end at the border of a window.
                rest[..SPARSE_MAX].partition_point(|&value| value < window(beyond))
            } else {
                rest.len()
            };
            self.containers.push(Container::of(&rest[..len]));
            rest = &rest[len..];
        }
        let used = self.pending.len() - rest.len();
        self.pending.drain(..used);
    }
}
