//! The global allocator: mimalloc, wrapped so that it counts the bytes of every allocated block.
//!
//! `maxmemory` and INFO rely on these counts. Each byte is in one of four totals, which add up to
//! [`used`]. The last three are kept separate so that temporary memory does not cause keys to be
//! evicted.
//!
//! | Total | Memory |
//! |---|---|
//! | [`outside_jobs`] | Everything that is not listed below |
//! | [`in_jobs`] | What a job allocates on a worker thread, until the executor takes its result |
//! | [`in_loads`] | What loading a primary's RDB snapshot allocates, until the executor takes it |
//! | [`in_io_buffers`] | Buffers on their way to or from an I/O thread |
//!
//! Threads that allocate much keep a thread-local count, and *publish* it to the global counters in
//! steps of 64 KB, so that cores do not contend for one counter. Other threads publish every change
//! at once.

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicUsize};

use mimalloc::MiMalloc;

use super::block_size;

/// The number of bytes at which a thread inside [`count_in_steps`] publishes its count.
const STEP: usize = 64 * 1024;

/// The published bytes that belong neither to a [`MemoryAccount`] nor to I/O buffers.
static OUTSIDE_JOBS: AtomicIsize = AtomicIsize::new(0);
/// The published bytes of each [`MemoryAccount`]. A count is negative if its work has freed more of
/// others' blocks than it holds itself.
static ACCOUNTS: [AtomicIsize; 2] = [const { AtomicIsize::new(0) }; 2];
/// The published bytes of I/O buffers. They are not part of [`OUTSIDE_JOBS`].
static IO_BUFFERS: AtomicIsize = AtomicIsize::new(0);
/// The highest value of [`used`] that was seen since the last [`take_peak`].
static PEAK: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// The net bytes that this thread has allocated and not yet published.
    static PENDING: Cell<isize> = const { Cell::new(0) };
    /// This thread's unpublished change to [`IO_BUFFERS`].
    static PENDING_IO_BUFFERS: Cell<isize> = const { Cell::new(0) };
    /// This thread publishes once an unpublished count reaches this many bytes, in either
    /// direction.
    static PUBLISH_THRESHOLD: Cell<usize> = const { Cell::new(0) };
    /// Inside [`count_separately`], the account in use and the bytes that this thread has published
    /// to it.
    static CURRENT_ACCOUNT: Cell<Option<(MemoryAccount, isize)>> = const { Cell::new(None) };
}

/// A kind of work on other threads whose memory does not count toward `maxmemory`.
#[derive(Clone, Copy, Debug)]
pub enum MemoryAccount {
    /// The work of long commands on worker threads.
    Jobs,
    /// Loading a primary's RDB snapshot while the old data is still in memory.
    Loads,
}

impl MemoryAccount {
    fn bytes(self) -> &'static AtomicIsize {
        &ACCOUNTS[self as usize]
    }
}

/// Records that this thread has allocated `bytes`, or freed them if the number is negative.
#[inline(always)]
fn count_growth(bytes: isize) {
    let pending = PENDING.get() + bytes;
    PENDING.set(pending);
    if pending.unsigned_abs() >= PUBLISH_THRESHOLD.get() {
        publish();
    }
}

/// Adds this thread's unpublished counts to the global counters, where other threads see them.
#[inline(never)]
pub fn publish() {
    let pending = PENDING.take();
    if let Some((account, published)) = CURRENT_ACCOUNT.get() {
        CURRENT_ACCOUNT.set(Some((account, published + pending)));
        account.bytes().fetch_add(pending, Relaxed);
    } else if pending != 0 {
        OUTSIDE_JOBS.fetch_add(pending, Relaxed);
    }
    let io_buffers = PENDING_IO_BUFFERS.take();
    if io_buffers != 0 {
        IO_BUFFERS.fetch_add(io_buffers, Relaxed);
    }
    if pending > 0 {
        // The call records a new peak, if this is one.
        peak();
    }
}

/// Runs `work` with batched counting: other threads see its allocations up to `STEP` bytes late.
/// This thread sees them at once.
pub fn count_in_steps<R>(work: impl FnOnce() -> R) -> R {
    let outer = PUBLISH_THRESHOLD.replace(STEP);
    let result = work();
    PUBLISH_THRESHOLD.set(outer);
    publish();
    result
}

#[inline(always)]
fn counted_size(bytes: usize) -> isize {
    block_size(bytes) as isize
}

/// A wrapper around mimalloc that counts the bytes of every block.
struct CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator = CountingAllocator;

// SAFETY: every call is passed to mimalloc unchanged.
unsafe impl GlobalAlloc for CountingAllocator {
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
        // SAFETY: the caller's promises are the ones mimalloc needs.
        unsafe { MiMalloc.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        crate::engine::runtime::step_counter::count(new_size / 64);
        count_growth(counted_size(new_size) - counted_size(layout.size()));
        // SAFETY: the caller's promises are the ones mimalloc needs.
        unsafe { MiMalloc.realloc(block, layout, new_size) }
    }
}

/// The bytes that a call of [`count_separately`], for a job or a load, has left allocated. Dropping
/// this takes them out of their account, and counts them as allocated by the dropping thread.
#[derive(Debug)]
pub struct JobMemory {
    account: MemoryAccount,
    bytes: isize,
}

impl JobMemory {
    /// Frees the work's `result` without ever counting it toward `maxmemory`.
    pub fn free<R>(mut self, result: R) {
        let ((), mut freed) = count_separately(self.account, || drop(result));
        self.bytes += std::mem::take(&mut freed.bytes);
    }
}

impl Drop for JobMemory {
    fn drop(&mut self) {
        self.account.bytes().fetch_sub(self.bytes, Relaxed);
        count_growth(self.bytes);
    }
}

/// A guard that makes some allocated bytes count as [`in_io_buffers`] for as long as it lives.
pub struct IoBufferMemory(isize);

impl IoBufferMemory {
    /// Counts `bytes`, which are already allocated, as I/O buffers.
    #[inline]
    pub fn of(bytes: usize) -> Self {
        count_io_buffers(bytes as isize);
        Self(bytes as isize)
    }

    /// Does the opposite of [`Self::of`]: `bytes` that other guards count as I/O buffers count as
    /// ordinary memory again.
    pub fn excluding(bytes: usize) -> Self {
        count_io_buffers(-(bytes as isize));
        Self(-(bytes as isize))
    }
}

impl Drop for IoBufferMemory {
    #[inline]
    fn drop(&mut self) {
        count_io_buffers(-self.0);
    }
}

/// Moves `bytes` from this thread's ordinary count to that of I/O buffers, or back if negative.
#[inline]
fn count_io_buffers(bytes: isize) {
    PENDING_IO_BUFFERS.set(PENDING_IO_BUFFERS.get() + bytes);
    count_growth(-bytes);
    if PENDING_IO_BUFFERS.get().unsigned_abs() >= PUBLISH_THRESHOLD.get() {
        publish();
    }
}

/// Runs `work`, and counts what it allocates and frees toward `account`. Returns its result, and
/// the net bytes that it has left allocated.
pub fn count_separately<R>(account: MemoryAccount, work: impl FnOnce() -> R) -> (R, JobMemory) {
    publish();
    let outer = CURRENT_ACCOUNT.replace(Some((account, 0)));
    let result = count_in_steps(work);
    let bytes = CURRENT_ACCOUNT.replace(outer).map_or(0, |(_, bytes)| bytes);
    (result, JobMemory { account, bytes })
}

/// Returns the bytes in all live allocations, on all threads.
pub fn used() -> usize {
    outside_jobs() + in_jobs() + in_loads() + in_io_buffers()
}

/// Returns the allocated bytes, without those of jobs, loads and I/O buffers.
#[inline]
pub fn outside_jobs() -> usize {
    let own = if CURRENT_ACCOUNT.get().is_none() { PENDING.get() } else { 0 };
    (OUTSIDE_JOBS.load(Relaxed) + own).max(0) as usize
}

/// Returns the bytes in buffers that are on their way to or from an I/O thread.
pub fn in_io_buffers() -> usize {
    (IO_BUFFERS.load(Relaxed) + PENDING_IO_BUFFERS.get()).max(0) as usize
}

/// Returns the bytes that jobs have allocated and not yet handed to the executor.
pub fn in_jobs() -> usize {
    MemoryAccount::Jobs.bytes().load(Relaxed).max(0) as usize
}

/// Returns the bytes that loading a primary's RDB snapshot has allocated and not yet handed to the
/// executor.
pub fn in_loads() -> usize {
    MemoryAccount::Loads.bytes().load(Relaxed).max(0) as usize
}

/// Updates and returns the highest value of [`used`] since the last [`take_peak`]. It is accurate
/// to within `STEP` bytes for each thread.
pub fn peak() -> usize {
    let used = used();
    let peak = PEAK.load(Relaxed);
    if used > peak {
        PEAK.fetch_max(used, Relaxed);
    }
    peak.max(used)
}

/// Returns the peak of [`used`], and starts recording a new one.
pub fn take_peak() -> usize {
    PEAK.swap(0, Relaxed).max(used())
}
