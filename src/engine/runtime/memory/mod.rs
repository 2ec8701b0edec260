//! The allocator, and what it can tell about memory.

mod counting;

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub use counting::{
    Account, InTransit, JobMemory, count_apart, count_in_steps, in_jobs, in_loads, in_transit,
    outside_jobs, peak, publish, take_peak, used,
};

/// Threads that are returning pages.
static RELEASES: AtomicUsize = AtomicUsize::new(0);

/// Bytes of this process in RAM.
pub struct Resident {
    pub total: usize,
    /// Without the program's own file and its libraries.
    pub anonymous: usize,
}

/// `None` where the system does not tell.
pub fn resident() -> Option<Resident> {
    let statm = std::fs::read_to_string("/proc/self/statm").ok()?;
    let bytes = |field: usize| -> Option<usize> {
        Some(statm.split(' ').nth(field)?.parse::<usize>().ok()? * rustix::param::page_size())
    };
    let total = bytes(1)?;
    let of_files = bytes(2)?;
    Some(Resident { total, anonymous: total.saturating_sub(of_files) })
}

/// Keeps the allocator from stalling requests. Call it before any other thread starts.
pub fn avoid_pauses() {
    /// `mi_option_purge_delay`, which the bindings do not name.
    const PURGE_DELAY: libmimalloc_sys::mi_option_t = 15;
    // Left alone, the allocator returns pages in the middle of some request; `release` does it
    // instead. A delay of -1 would turn that off too.
    // SAFETY: no other thread reads the options yet.
    unsafe { libmimalloc_sys::mi_option_set(PURGE_DELAY, i32::MAX.into()) }
    // Clearing a huge page takes up to milliseconds, and so does copying one during a save.
    #[cfg(target_os = "linux")]
    let _ = rustix::thread::disable_transparent_huge_pages(true);
}

/// Gives free pages back to the system, which takes about a millisecond for every 5 MB.
pub fn release() {
    collect(true);
}

pub fn release_in_background() {
    collect(false);
    RELEASES.fetch_add(1, Relaxed);
    let work = || {
        release();
        RELEASES.fetch_sub(1, Relaxed);
    };
    if std::thread::Builder::new().name("release".into()).spawn(work).is_err() {
        work();
    }
}

pub fn is_releasing() -> bool {
    RELEASES.load(Relaxed) > 0
}

/// Gathers this thread's free pages.
fn collect(and_release: bool) {
    // SAFETY: both may be called at any time, from any thread.
    unsafe {
        // `mi_collect` does nothing on a thread that the allocator has not met yet.
        libmimalloc_sys::mi_thread_init();
        libmimalloc_sys::mi_collect(and_release);
    }
}

/// The block that the allocator sets aside for `bytes`: four sizes to each doubling, then pages.
#[inline]
pub const fn block_size(bytes: usize) -> usize {
    let step = match bytes {
        0..=64 => 16,
        65..=0x8_0000 => 1 << ((bytes - 1).ilog2() - 2),
        _ => 4096,
    };
    (bytes + step - 1) & !(step - 1)
}

pub fn heap_size<T>(values: &Vec<T>) -> usize {
    block_size(values.capacity() * size_of::<T>())
}

/// Makes room for `more` values by moving to the next block size, where `Vec` would double.
#[inline]
pub fn reserve_snugly<T>(values: &mut Vec<T>, more: usize) {
    if values.capacity() - values.len() < more {
        let needed = (values.len() + more).max(values.len() + values.len() / 8);
        values.reserve_exact(block_size(needed * size_of::<T>()) / size_of::<T>() - values.len());
    }
}

/// Moves values that fill less than half their block to one that fits.
#[inline]
pub fn trim<T>(values: &mut Vec<T>) {
    if values.len() < values.capacity() / 2 {
        values.shrink_to_fit();
    }
}

/// Copies a string to the start of `to`: most short ones without a call into the C library.
#[inline(always)]
pub fn copy_short(to: &mut [u8], from: &[u8]) {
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

/// A larger block shares its pages with few others, and takes long to move.
pub const MOVABLE_MAX: usize = 128 * 1024;

/// Moves values to a new block, so that the page of the old one can empty.
pub fn relocate<T>(values: &mut Vec<T>) {
    let mut moved = Vec::new();
    reserve_snugly(&mut moved, values.len());
    moved.append(values);
    *values = moved;
}

/// A structure that is too large to move to new blocks at once, and moves a piece at a time.
pub trait Movable {
    /// Positions lie below this.
    fn extent(&self) -> usize;

    /// Moves the piece at `position`, and returns how many positions further the next one is.
    fn relocate_at(&mut self, position: usize) -> usize;
}
