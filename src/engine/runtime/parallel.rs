//! Spreads a part of one job over several cores.
//!
//! Helpers are threads that live as long as the part. In a pool that steals work, a job that waits
//! for its last piece could take up another whole job, and its memory could not be told apart.

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::engine::runtime::memory;

/// More pieces than cores let a quick thread take over from one that is interrupted.
const PIECES_PER_CORE: usize = 4;

/// Of all jobs together.
static HELPERS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static CORES: Cell<usize> = const { Cell::new(1) };
}

/// Runs `work`, which may use so many cores. Outside of this, everything stays on its thread.
pub fn with_cores<R>(cores: usize, work: impl FnOnce() -> R) -> R {
    let outer = CORES.replace(cores.max(1));
    let result = work();
    CORES.set(outer);
    result
}

/// How many pieces to make of work that has `shares` parts which are each worth a thread.
pub fn pieces_for(shares: usize) -> usize {
    let cores = CORES.get();
    if cores == 1 || shares <= cores {
        return shares.clamp(1, cores);
    }
    (shares / cores).min(PIECES_PER_CORE) * cores
}

/// Runs `work` on `0..len` in at most so many `pieces`, each of which starts at a multiple of
/// `alignment`. The results are in order.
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
        for _ in 1..len.div_ceil(step) {
            let Some(seat) = Seat::take() else { break };
            let help = || {
                let _seat = seat;
                memory::count_apart(memory::Account::Jobs, take_pieces)
            };
            // Without a helper the others take its pieces.
            helpers.extend(std::thread::Builder::new().spawn_scoped(scope, help));
        }
        let mut done = take_pieces();
        for helper in helpers {
            let (pieces, _memory) = helper.join().expect("a panic ends the process");
            done.extend(pieces);
        }
        done
    });
    done.sort_by_key(|(start, _)| *start);
    done.into_iter().map(|(_, result)| result).collect()
}

/// A copy of `items`, of which `share` are worth a thread.
pub fn clone_all<T: Clone + Send + Sync>(items: &[T], share: usize) -> Vec<T> {
    let pieces = pieces_for(items.len() / share);
    if pieces == 1 {
        return items.to_vec();
    }
    let copies = map_ranges(items.len(), pieces, 1, |range| items[range].to_vec());
    let mut all = Vec::with_capacity(items.len());
    all.extend(copies.into_iter().flatten());
    all
}

/// The right to run one helper.
struct Seat;

impl Seat {
    fn take() -> Option<Self> {
        let most = CORES.get() - 1;
        HELPERS.try_update(Relaxed, Relaxed, |taken| (taken < most).then_some(taken + 1)).ok()?;
        Some(Self)
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        HELPERS.fetch_sub(1, Relaxed);
    }
}
