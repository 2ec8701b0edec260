//! Background freeing (lazy free): a thread that drops values which take long to free.
//!
//! Freeing a large set or a whole database on the executor would stall every client, so its owner
//! passes it to [`dispose`] instead. The thread starts on first use.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Condvar, LazyLock, Mutex, PoisonError};
use std::time::Duration;

type Garbage = Box<dyn Send>;

/// The capacity of the queue. When the thread is this many values behind, callers free their values
/// themselves.
const QUEUE_LEN: usize = 4096;

/// The number of values that were passed to [`dispose`] and are not yet freed.
static PENDING: AtomicUsize = AtomicUsize::new(0);
/// The number of values that the thread has taken from the queue.
static FREED: AtomicUsize = AtomicUsize::new(0);
/// The condition variable that is signalled when [`PENDING`] drops to zero.
static IDLE: (Mutex<()>, Condvar) = (Mutex::new(()), Condvar::new());
static QUEUE: LazyLock<SyncSender<Garbage>> = LazyLock::new(|| {
    let (sender, receiver) = sync_channel::<Garbage>(QUEUE_LEN);
    // If the thread cannot be spawned, the receiver is dropped, and callers free their values
    // themselves.
    let _ = std::thread::Builder::new().name("disposal".into()).spawn(move || {
        for garbage in receiver {
            FREED.fetch_add(1, Ordering::Relaxed);
            drop(garbage);
        }
    });
    sender
});

/// Wraps a value so that [`PENDING`] is decremented after it is freed, on whichever thread.
struct PendingDrop<T>(Option<T>);

impl<T> Drop for PendingDrop<T> {
    fn drop(&mut self) {
        self.0 = None;
        if PENDING.fetch_sub(1, Ordering::Release) == 1 {
            // With the lock, the signal cannot fall between a waiter's check and its sleep.
            let _lock = IDLE.0.lock();
            IDLE.1.notify_all();
        }
    }
}

/// Drops `garbage` on the background thread, or at once if the queue is full. Never waits for the
/// queue.
pub fn dispose(garbage: impl Send + 'static) {
    PENDING.fetch_add(1, Ordering::Relaxed);
    let _ = QUEUE.try_send(Box::new(PendingDrop(Some(garbage))));
}

/// Returns how many values are waiting to be freed or are being freed.
pub fn pending() -> usize {
    PENDING.load(Ordering::Acquire)
}

/// Returns how many values the thread has freed or begun to free since the process started.
pub fn freed() -> usize {
    FREED.load(Ordering::Relaxed)
}

/// Waits until nothing is pending, but no longer than `timeout`. Returns whether everything is
/// freed.
pub fn wait(timeout: Duration) -> bool {
    let lock = IDLE.0.lock().unwrap_or_else(PoisonError::into_inner);
    drop(IDLE.1.wait_timeout_while(lock, timeout, |()| pending() > 0));
    pending() == 0
}
