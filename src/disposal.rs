//! A thread that drops what takes long to free.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc::{SyncSender, sync_channel};

type Garbage = Box<dyn Send>;

/// When the thread is this far behind, callers free their own garbage.
const QUEUE_LEN: usize = 4096;

static PENDING: AtomicUsize = AtomicUsize::new(0);
static QUEUE: LazyLock<SyncSender<Garbage>> = LazyLock::new(|| {
    let (sender, receiver) = sync_channel::<Garbage>(QUEUE_LEN);
    // Without a thread the receiver is dropped, and callers free their own garbage too.
    let _ = std::thread::Builder::new()
        .name("disposal".into())
        .spawn(move || receiver.into_iter().for_each(drop));
    sender
});

struct Counted<T>(Option<T>);

impl<T> Drop for Counted<T> {
    fn drop(&mut self) {
        self.0 = None;
        PENDING.fetch_sub(1, Ordering::Release);
    }
}

pub fn dispose(garbage: impl Send + 'static) {
    PENDING.fetch_add(1, Ordering::Relaxed);
    let _ = QUEUE.try_send(Box::new(Counted(Some(garbage))));
}

pub fn pending() -> usize {
    PENDING.load(Ordering::Acquire)
}

/// Returns once everything disposed of so far is freed.
pub fn wait() {
    if pending() > 0 {
        let (hang_up, listener) = sync_channel::<()>(0);
        let _ = QUEUE.send(Box::new(hang_up));
        let _ = listener.recv();
    }
}
