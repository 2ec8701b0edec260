//! Counts steps in debug builds, so that tests can tell what a command costs without a clock.
//!
//! A step is a lookup, a member or leaf that is passed, or 64 bytes that are allocated.

use std::cell::Cell;

thread_local! {
    static STEPS: Cell<usize> = const { Cell::new(0) };
}

/// Does nothing in a release build.
#[inline(always)]
pub fn count(steps: usize) {
    if cfg!(debug_assertions) {
        STEPS.set(STEPS.get().wrapping_add(steps));
    }
}

/// This thread's steps since the last call.
pub fn take() -> usize {
    STEPS.take()
}
