//! Fork-join parallelism on scoped threads, which spreads one step of a job over several cores.
//!
//! A *job* is a long command's work on a worker thread. It runs inside [`with_cores`], and the data
//! structures call [`map_ranges`] for their large loops. On any other thread, such as the executor,
//! the same calls run sequentially.
//!
//! The *helper* threads are spawned for one call and end with it. A work-stealing pool would not
//! do: there, a job that waits for its last piece could take up another whole job, and the memory
//! of the two could not be told apart.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::engine::runtime::memory;

/// The maximum number of pieces for each core. Having more pieces than cores lets a fast thread
/// take over work from one that is interrupted.
const PIECES_PER_CORE: usize = 4;

/// The number of helper threads that are running, for all jobs together.
static HELPERS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    /// How many cores the work on this thread may use.
    static CORES: Cell<usize> = const { Cell::new(1) };
}

/// Runs `work`, and lets it use up to `cores` cores. Outside such a call, all work stays on its
/// thread.
pub fn with_cores<R>(cores: usize, work: impl FnOnce() -> R) -> R {
    let outer = CORES.replace(cores.max(1));
    let result = work();
    CORES.set(outer);
    result
}

/// Returns how many pieces to divide some work into. `useful_threads` is the size of the work,
/// divided by the least work that repays starting a thread. The result is 1 if the work should stay
/// on this thread.
pub fn pieces_for(useful_threads: usize) -> usize {
    let cores = CORES.get();
    if cores == 1 || useful_threads <= cores {
        return useful_threads.clamp(1, cores);
    }
    (useful_threads / cores).min(PIECES_PER_CORE) * cores
}

/// Divides `0..len` into at most `pieces` ranges, each starting at a multiple of `alignment`, and
/// runs `work` on each, on this thread and on helpers. Returns the results in the order of the
/// ranges.
pub fn map_ranges<R: Send>(
    len: usize,
    pieces: usize,
    alignment: usize,
    work: impl Fn(Range<usize>) -> R + Sync,
) -> Vec<R> {
    if pieces <= 1 {
        return vec![work(0..len)];
    }
    let step = len.div_ceil(pieces).max(1).next_multiple_of(alignment);
    let next = AtomicUsize::new(0);
    let take_pieces = || {
        let mut done = Vec::new();
        loop {
            let start = next.fetch_add(step, Relaxed);
            if start >= len {
                return done;
            }
            done.push((start, work(start..len.min(start + step))));
        }
    };
    let mut done = std::thread::scope(|scope| {
        let mut helpers = Vec::new();
        // This thread works too, so one helper fewer than there are pieces is enough.
        for _ in 1..len.div_ceil(step) {
            let Some(permit) = HelperPermit::take() else { break };
            let help = || {
                let _permit = permit;
                memory::count_separately(memory::MemoryAccount::Jobs, take_pieces)
            };
            // If a helper cannot be spawned, the other threads take its pieces.
            helpers.extend(std::thread::Builder::new().spawn_scoped(scope, help));
        }
        let mut done = take_pieces();
        for helper in helpers {
            // Dropping `_memory` counts what the helper has allocated as this thread's own.
            let (pieces, _memory) = helper.join().expect("a panic ends the process");
            done.extend(pieces);
        }
        done
    });
    done.sort_by_key(|(start, _)| *start);
    done.into_iter().map(|(_, result)| result).collect()
}

/// Clones `items`, on several cores if there are enough. Cloning `items_per_thread` of them is
/// worth a thread.
pub fn clone_all<T: Clone + Send + Sync>(items: &[T], items_per_thread: usize) -> Vec<T> {
    let pieces = pieces_for(items.len() / items_per_thread);
    if pieces == 1 {
        return items.to_vec();
    }
    let alignment = 1;
    let copies = map_ranges(items.len(), pieces, alignment, |range| items[range].to_vec());
    let mut all = Vec::with_capacity(items.len());
    all.extend(copies.into_iter().flatten());
    all
}

/// A permit to run one helper thread. Dropping it gives the permit back.
struct HelperPermit;

impl HelperPermit {
    /// Returns `None` if all jobs together already run as many helpers as this thread may use.
    fn take() -> Option<Self> {
        let max_helpers = CORES.get() - 1;
        HELPERS
            .try_update(Relaxed, Relaxed, |taken| (taken < max_helpers).then_some(taken + 1))
            .ok()?;
        Some(Self)
    }
}

impl Drop for HelperPermit {
    fn drop(&mut self) {
        HELPERS.fetch_sub(1, Relaxed);
    }
}
