//! Counts units of work in debug builds, so that tests can check what a command costs without a
//! clock.
//!
//! The data structures and the allocator call [`count`]. One *step* is a lookup, a member or
//! container that an iteration passes, or 64 allocated bytes. Each thread has its own counter.

use std::cell::Cell;

thread_local! {
    static STEPS: Cell<usize> = const { Cell::new(0) };
}

/// Adds `steps` to this thread's counter. Does nothing in a release build.
#[inline(always)]
pub fn count(steps: usize) {
    if cfg!(debug_assertions) {
        STEPS.set(STEPS.get().wrapping_add(steps));
    }
}

/// Returns this thread's steps since the last call, and resets the counter.
pub fn take() -> usize {
    STEPS.take()
}
