//! Counts every allocated block.
//!
//! What a job allocates is counted apart until the executor takes its result. So it evicts no key,
//! and workers do not fight the executor for one counter.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicUsize};

use mimalloc::MiMalloc;

use super::block_size;

/// A worker publishes its count in steps of this many bytes.
const STEP: usize = 64 * 1024;

static OUTSIDE_JOBS: AtomicUsize = AtomicUsize::new(0);
/// Below zero if jobs have freed more of others' blocks than they hold.
static IN_JOBS: AtomicIsize = AtomicIsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// Present inside [`count_apart`].
    static TALLY: Cell<Option<Tally>> = const { Cell::new(None) };
}

#[derive(Clone, Copy, Default)]
struct Tally {
    published: isize,
    pending: isize,
}

impl Tally {
    fn publish(self) -> Self {
        IN_JOBS.fetch_add(self.pending, Relaxed);
        PEAK.fetch_max(used(), Relaxed);
        Self { published: self.published + self.pending, pending: 0 }
    }
}

#[inline(always)]
fn count_growth(bytes: isize) {
    if TALLY.get().is_some() {
        return count_in_job(bytes);
    }
    let used = OUTSIDE_JOBS.fetch_add(bytes as usize, Relaxed).wrapping_add_signed(bytes);
    if used > PEAK.load(Relaxed) {
        PEAK.store(used, Relaxed);
    }
}

#[inline(always)]
fn count_loss(bytes: isize) {
    if TALLY.get().is_some() {
        return count_in_job(-bytes);
    }
    OUTSIDE_JOBS.fetch_sub(bytes as usize, Relaxed);
}

/// Out of line, so that the executor's allocations stay short.
#[cold]
#[inline(never)]
fn count_in_job(growth: isize) {
    let mut tally = TALLY.get().unwrap_or_default();
    tally.pending += growth;
    TALLY.set(Some(if tally.pending.unsigned_abs() < STEP { tally } else { tally.publish() }));
}

#[inline(always)]
fn counted_size(bytes: usize) -> isize {
    block_size(bytes) as isize
}

/// mimalloc, counting the bytes of every block that it hands out.
struct Counted;

#[global_allocator]
static ALLOCATOR: Counted = Counted;

// SAFETY: every call is passed to mimalloc unchanged.
unsafe impl GlobalAlloc for Counted {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        count_growth(counted_size(layout.size()));
        crate::work::count(layout.size() / 64);
        // SAFETY: the caller's promises are the ones mimalloc needs.
        unsafe { MiMalloc.alloc(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count_loss(counted_size(layout.size()));
        // SAFETY: as above.
        unsafe { MiMalloc.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        crate::work::count(new_size / 64);
        count_growth(counted_size(new_size) - counted_size(layout.size()));
        // SAFETY: as above.
        unsafe { MiMalloc.realloc(block, layout, new_size) }
    }
}

/// What some work has left allocated. Once this is dropped, it counts as that thread's own.
#[derive(Debug)]
pub struct JobMemory(isize);

impl Drop for JobMemory {
    fn drop(&mut self) {
        IN_JOBS.fetch_sub(self.0, Relaxed);
        count_growth(self.0);
    }
}

/// Runs `work`, whose blocks count as [`in_jobs`].
pub fn count_apart<R>(work: impl FnOnce() -> R) -> (R, JobMemory) {
    let outer = TALLY.replace(Some(Tally::default()));
    let result = work();
    let tally = TALLY.replace(outer).unwrap_or_default();
    (result, JobMemory(tally.publish().published))
}

/// Bytes in live allocations, on all threads.
pub fn used() -> usize {
    outside_jobs() + in_jobs()
}

#[inline]
pub fn outside_jobs() -> usize {
    OUTSIDE_JOBS.load(Relaxed)
}

pub fn in_jobs() -> usize {
    IN_JOBS.load(Relaxed).max(0) as usize
}

/// The most that [`used`] has been since [`take_peak`].
pub fn peak() -> usize {
    PEAK.load(Relaxed).max(used())
}

pub fn take_peak() -> usize {
    PEAK.swap(0, Relaxed).max(used())
}
