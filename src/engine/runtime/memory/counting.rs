//! Counts every allocated block.
//!
//! The threads that allocate much count for themselves and publish in steps, so that cores do not fight
//! for one counter. Some memory is counted apart, so that it evicts no key: what a job or the load of
//! a primary's snapshot allocates, until the executor takes the result, and what is on its way to or
//! from an I/O thread.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicUsize};

use mimalloc::MiMalloc;

use super::block_size;

/// The most that a thread keeps to itself, in bytes.
const STEP: usize = 64 * 1024;

static OUTSIDE_JOBS: AtomicIsize = AtomicIsize::new(0);
/// The bytes of each [`Account`]. Below zero if its work has freed more of others' blocks than it holds.
static APART: [AtomicIsize; 2] = [const { AtomicIsize::new(0) }; 2];
/// Not part of [`OUTSIDE_JOBS`].
static IN_TRANSIT: AtomicIsize = AtomicIsize::new(0);
static PEAK: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// What this thread has not published yet.
    static PENDING: Cell<isize> = const { Cell::new(0) };
    static PENDING_IN_TRANSIT: Cell<isize> = const { Cell::new(0) };
    /// It publishes from this much on.
    static OWN_STEP: Cell<usize> = const { Cell::new(0) };
    /// Inside [`count_apart`], the account in use and what this thread has published to it.
    static JOB: Cell<Option<(Account, isize)>> = const { Cell::new(None) };
}

/// Work on other threads whose memory does not count toward `maxmemory`.
#[derive(Clone, Copy, Debug)]
pub enum Account {
    Jobs,
    /// Loading a primary's snapshot beside the old data.
    Loads,
}

impl Account {
    fn bytes(self) -> &'static AtomicIsize {
        &APART[self as usize]
    }
}

#[inline(always)]
fn count_growth(bytes: isize) {
    let pending = PENDING.get() + bytes;
    PENDING.set(pending);
    if pending.unsigned_abs() >= OWN_STEP.get() {
        publish();
    }
}

/// Lets other threads see all that this one has counted.
#[inline(never)]
pub fn publish() {
    let pending = PENDING.take();
    if let Some((account, published)) = JOB.get() {
        JOB.set(Some((account, published + pending)));
        account.bytes().fetch_add(pending, Relaxed);
    } else if pending != 0 {
        OUTSIDE_JOBS.fetch_add(pending, Relaxed);
    }
    let in_transit = PENDING_IN_TRANSIT.take();
    if in_transit != 0 {
        IN_TRANSIT.fetch_add(in_transit, Relaxed);
    }
    if pending > 0 {
        peak();
    }
}

/// Runs `work`, whose blocks other threads see up to a step late. This thread sees them at once.
pub fn count_in_steps<R>(work: impl FnOnce() -> R) -> R {
    let outer = OWN_STEP.replace(STEP);
    let result = work();
    OWN_STEP.set(outer);
    publish();
    result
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
        crate::engine::runtime::step_counter::count(layout.size() / 64);
        // SAFETY: the caller's promises are the ones mimalloc needs.
        unsafe { MiMalloc.alloc(layout) }
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        count_growth(-counted_size(layout.size()));
        // SAFETY: as above.
        unsafe { MiMalloc.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        crate::engine::runtime::step_counter::count(new_size / 64);
        count_growth(counted_size(new_size) - counted_size(layout.size()));
        // SAFETY: as above.
        unsafe { MiMalloc.realloc(block, layout, new_size) }
    }
}

/// What some work has left allocated. Once this is dropped, it counts as that thread's own.
#[derive(Debug)]
pub struct JobMemory {
    account: Account,
    bytes: isize,
}

impl JobMemory {
    /// Frees the work's `result` without ever counting it toward `maxmemory`.
    pub fn free<R>(mut self, result: R) {
        let ((), mut freed) = count_apart(self.account, || drop(result));
        self.bytes += std::mem::take(&mut freed.bytes);
    }
}

impl Drop for JobMemory {
    fn drop(&mut self) {
        self.account.bytes().fetch_sub(self.bytes, Relaxed);
        count_growth(self.bytes);
    }
}

/// While this lives, so many allocated bytes count as [`in_transit`].
pub struct InTransit(isize);

impl InTransit {
    #[inline]
    pub fn of(bytes: usize) -> Self {
        count_transit(bytes as isize);
        Self(bytes as isize)
    }

    /// So many that others have put in transit count as any other memory.
    pub fn less(bytes: usize) -> Self {
        count_transit(-(bytes as isize));
        Self(-(bytes as isize))
    }
}

impl Drop for InTransit {
    #[inline]
    fn drop(&mut self) {
        count_transit(-self.0);
    }
}

#[inline]
fn count_transit(bytes: isize) {
    PENDING_IN_TRANSIT.set(PENDING_IN_TRANSIT.get() + bytes);
    count_growth(-bytes);
    if PENDING_IN_TRANSIT.get().unsigned_abs() >= OWN_STEP.get() {
        publish();
    }
}

/// Runs `work`, whose blocks count toward `account`.
pub fn count_apart<R>(account: Account, work: impl FnOnce() -> R) -> (R, JobMemory) {
    publish();
    let outer_job = JOB.replace(Some((account, 0)));
    let result = count_in_steps(work);
    let bytes = JOB.replace(outer_job).map_or(0, |(_, bytes)| bytes);
    (result, JobMemory { account, bytes })
}

/// Bytes in live allocations, on all threads.
pub fn used() -> usize {
    outside_jobs() + in_jobs() + in_loads() + in_transit()
}

/// Allocated bytes, without those of jobs, loads and I/O threads' buffers.
#[inline]
pub fn outside_jobs() -> usize {
    let own = if JOB.get().is_none() { PENDING.get() } else { 0 };
    (OUTSIDE_JOBS.load(Relaxed) + own).max(0) as usize
}

pub fn in_transit() -> usize {
    (IN_TRANSIT.load(Relaxed) + PENDING_IN_TRANSIT.get()).max(0) as usize
}

pub fn in_jobs() -> usize {
    Account::Jobs.bytes().load(Relaxed).max(0) as usize
}

pub fn in_loads() -> usize {
    Account::Loads.bytes().load(Relaxed).max(0) as usize
}

/// The most that [`used`] has been since [`take_peak`], to within a step for each thread.
pub fn peak() -> usize {
    let used = used();
    let peak = PEAK.load(Relaxed);
    if used > peak {
        PEAK.fetch_max(used, Relaxed);
    }
    peak.max(used)
}

pub fn take_peak() -> usize {
    PEAK.swap(0, Relaxed).max(used())
}
