//! A thread that drops what takes long to free.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Condvar, LazyLock, Mutex, PoisonError};
use std::time::Duration;

type Garbage = Box<dyn Send>;

/// When the thread is this far behind, callers free their own garbage.
const QUEUE_LEN: usize = 4096;

static PENDING: AtomicUsize = AtomicUsize::new(0);
static FREED: AtomicUsize = AtomicUsize::new(0);
/// Signalled when nothing is pending any more.
static IDLE: (Mutex<()>, Condvar) = (Mutex::new(()), Condvar::new());
static QUEUE: LazyLock<SyncSender<Garbage>> = LazyLock::new(|| {
    let (sender, receiver) = sync_channel::<Garbage>(QUEUE_LEN);
    // Without a thread the receiver is dropped, and callers free their own garbage too.
    let _ = std::thread::Builder::new().name("disposal".into()).spawn(move || {
        for garbage in receiver {
            FREED.fetch_add(1, Ordering::Relaxed);
            drop(garbage);
        }
    });
    sender
});

struct Counted<T>(Option<T>);

impl<T> Drop for Counted<T> {
    fn drop(&mut self) {
        self.0 = None;
        if PENDING.fetch_sub(1, Ordering::Release) == 1 {
            // With the lock, the signal cannot fall between a waiter's check and its sleep.
            let _lock = IDLE.0.lock();
            IDLE.1.notify_all();
        }
    }
}

pub fn dispose(garbage: impl Send + 'static) {
    PENDING.fetch_add(1, Ordering::Relaxed);
    let _ = QUEUE.try_send(Box::new(Counted(Some(garbage))));
}

pub fn pending() -> usize {
    PENDING.load(Ordering::Acquire)
}

/// How many values the thread has taken up since the start.
pub fn freed() -> usize {
    FREED.load(Ordering::Relaxed)
}

/// Waits until everything is freed, but no longer than `patience`. Tells whether it is.
pub fn wait(patience: Duration) -> bool {
    let lock = IDLE.0.lock().unwrap_or_else(PoisonError::into_inner);
    drop(IDLE.1.wait_timeout_while(lock, patience, |()| pending() > 0));
    pending() == 0
}
