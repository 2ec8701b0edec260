//! Memory management: control of the allocator (mimalloc), and helpers for using it economically.
//!
//! - `counting` is the global allocator, which counts the bytes in use for `maxmemory` and INFO.
//! - [`release`] returns free pages to the operating system, and [`resident`] measures the result.
//! - [`block_size`], [`reserve_tight`] and [`trim`] fit vectors to the allocator's size classes.
//! - [`relocate`] and [`Movable`] serve active defragmentation, which copies data to new
//!   allocations so that sparsely used pages become free.

mod counting;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub use counting::{
    IoBufferMemory, JobMemory, MemoryAccount, count_in_steps, count_separately, in_io_buffers,
    in_jobs, in_loads, outside_jobs, peak, publish, take_peak, used,
};

/// The number of background threads that are returning pages to the operating system.
static RELEASES: AtomicUsize = AtomicUsize::new(0);

/// The resident set size (RSS) of this process, in bytes.
pub struct Resident {
    pub total: usize,
    /// The part that is not backed by files, such as the executable and its libraries.
    pub anonymous: usize,
}

/// Reads the resident set size from `/proc`. Returns `None` if the system does not provide it.
pub fn resident() -> Option<Resident> {
    let statm = std::fs::read_to_string("/proc/self/statm").ok()?;
    let bytes = |field: usize| -> Option<usize> {
        Some(statm.split(' ').nth(field)?.parse::<usize>().ok()? * rustix::param::page_size())
    };
    // The fields count pages: 0 is the virtual size, 1 the resident, and 2 the file-backed.
    let total = bytes(1)?;
    let of_files = bytes(2)?;
    Some(Resident { total, anonymous: total.saturating_sub(of_files) })
}

/// Configures the allocator and the kernel so that they do not stall requests. Call it before any
/// other thread starts.
pub fn avoid_pauses() {
    /// `mi_option_purge_delay`, which the bindings do not name.
    const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
    // By default, the allocator returns pages in the middle of some request. With the longest
    // delay, only `release` does it. A delay of -1 would turn that off too.
    // SAFETY: no other thread reads the options yet.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, i32::MAX.into()) }
    // Clearing a huge page takes up to milliseconds, and so does copying one during a save.
    #[cfg(target_os = "linux")]
    let _ = rustix::thread::disable_transparent_huge_pages(true);
}

/// Returns free pages to the operating system, which takes about a millisecond for every 5 MB.
pub fn release() {
    let and_release = true;
    collect(and_release);
}

/// Runs [`release`] on a new thread, or on this one if no thread can be spawned.
pub fn release_in_background() {
    // Only this thread can hand over its own free pages, which is quick.
    let and_release = false;
    collect(and_release);
    RELEASES.fetch_add(1, Relaxed);
    let work = || {
        release();
        RELEASES.fetch_sub(1, Relaxed);
    };
    if std::thread::Builder::new().name("release".into()).spawn(work).is_err() {
        work();
    }
}

/// Returns whether a call of [`release_in_background`] is still at work.
pub fn is_releasing() -> bool {
    RELEASES.load(Relaxed) > 0
}

/// Makes the allocator collect this thread's free pages. With `and_release`, it also returns free
/// pages to the operating system.
fn collect(and_release: bool) {
    // SAFETY: both may be called at any time, from any thread.
    unsafe {
        // `mi_collect` does nothing on a thread that the allocator has not initialized yet.
        libmimalloc_sys::mi_thread_init();
        libmimalloc_sys::mi_collect(and_release);
    }
}

/// Returns the size of the block that the allocator uses for a request of `bytes`. There are four
/// size classes for each doubling, and whole pages above 512 KB.
#[inline]
pub const fn block_size(bytes: usize) -> usize {
    let step = match bytes {
        0..=64 => 16,
        65..=0x8_0000 => 1 << ((bytes - 1).ilog2() - 2),
        _ => 4096,
    };
    (bytes + step - 1) & !(step - 1)
}

/// Returns the bytes that the vector's buffer takes, without any that its elements own.
pub fn heap_size<T>(values: &Vec<T>) -> usize {
    block_size(values.capacity() * size_of::<T>())
}

/// Reserves capacity for `more` further values. Where `Vec` would double, this grows by about an
/// eighth, rounded up to the allocator's next size class.
#[inline]
pub fn reserve_tight<T>(values: &mut Vec<T>, more: usize) {
    if values.capacity() - values.len() < more {
        let needed = (values.len() + more).max(values.len() + values.len() / 8);
        values.reserve_exact(block_size(needed * size_of::<T>()) / size_of::<T>() - values.len());
    }
}

/// Shrinks a vector to fit if it uses less than half of its capacity.
#[inline]
pub fn trim<T>(values: &mut Vec<T>) {
    if values.len() < values.capacity() / 2 {
        values.shrink_to_fit();
    }
}

/// Copies `from` to the start of `to`, without a call to `memcpy` for up to 32 bytes.
#[inline(always)]
pub fn copy_short(to: &mut [u8], from: &[u8]) {
    /// Copies the first and the last `N` bytes, which covers lengths from `N` to `2 * N`.
    #[inline(always)]
    fn copy_ends<const N: usize>(to: &mut [u8], from: &[u8]) {
        let last = from.len() - N;
        to[..N].copy_from_slice(&from[..N]);
        to[last..][..N].copy_from_slice(&from[last..][..N]);
    }
    match from.len() {
        16..=32 => copy_ends::<16>(to, from),
        8..16 => copy_ends::<8>(to, from),
        4..8 => copy_ends::<4>(to, from),
        2..4 => copy_ends::<2>(to, from),
        1 => to[0] = from[0],
        0 => {}
        len => to[..len].copy_from_slice(from),
    }
}

/// The size in bytes of the largest allocation that defragmentation moves. A larger one shares its
/// pages with few others, and takes long to move.
pub const MOVABLE_MAX: usize = 128 * 1024;

/// Moves `values` to a new allocation, so that the page of the old one can become free.
pub fn relocate<T>(values: &mut Vec<T>) {
    let mut moved = Vec::new();
    reserve_tight(&mut moved, values.len());
    moved.append(values);
    *values = moved;
}

/// A structure that is too large to defragment at once, and so moves to new allocations a piece at
/// a time. The caller steps through positions, whose meaning is up to the structure.
pub trait Movable {
    /// Returns the end of the range of positions, which starts at 0.
    fn extent(&self) -> usize;

    /// Moves the piece at `position`, and returns how many positions further the next one is.
    fn relocate_at(&mut self, position: usize) -> usize;
}
