//! The thread pool that runs *jobs*: long commands, such as algebra on large sets, that would
//! otherwise block the executor. Threads start on demand, exit when idle, and run at a lower
//! priority than the executor's thread.

use std::cell::RefCell;
use std::sync::mpsc::{SyncSender, TrySendError, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;

use crate::executor::{Task, Workers};

/// How long an idle thread waits for a task before it exits, which releases the allocator's pages
/// that it has cached.
const IDLE_TIME: Duration = Duration::from_millis(500);

/// Returns the function by which the executor starts a task on the pool. The pool has no queue and
/// no limit, because the executor bounds how many tasks run at a time. `task_ended` is notified
/// after each task.
pub fn new_pool(task_ended: Arc<Notify>) -> Workers {
    let threads = RefCell::new(Vec::new());
    Box::new(move |task| {
        let mut threads = threads.borrow_mut();
        if let Some(task) = give_to_idle(&mut threads, task) {
            threads.extend(start_thread(task, &task_ended));
        }
    })
}

/// Hands `task` to an idle thread, or returns it if there is none. Threads that have exited are
/// removed. The channels are rendezvous channels (capacity 0), so only a waiting thread takes a
/// task, and none exits with one queued.
fn give_to_idle(threads: &mut Vec<SyncSender<Task>>, mut task: Task) -> Option<Task> {
    let mut position = 0;
    while let Some(thread) = threads.get(position) {
        match thread.try_send(task).err()? {
            TrySendError::Full(refused) => {
                task = refused;
                position += 1;
            }
            TrySendError::Disconnected(refused) => {
                task = refused;
                threads.remove(position);
            }
        }
    }
    Some(task)
}

/// Starts a thread that runs `task` first, and returns the channel for its further tasks. If no
/// thread can be started, runs the task on the calling thread and returns `None`.
fn start_thread(task: Task, task_ended: &Arc<Notify>) -> Option<SyncSender<Task>> {
    // A failed spawn drops its closure, so the task is kept where it can be taken back.
    let first = Arc::new(Mutex::new(Some(task)));
    let take_first = move || first.lock().unwrap_or_else(PoisonError::into_inner).take();
    let (sender, receiver) = sync_channel(0);
    let work = {
        let take_first = take_first.clone();
        let task_ended = Arc::clone(task_ended);
        move || {
            lower_priority();
            let mut next = take_first();
            while let Some(task) = next {
                task();
                task_ended.notify_one();
                next = receiver.recv_timeout(IDLE_TIME).ok();
            }
        }
    };
    let Err(error) = std::thread::Builder::new().name("worker".into()).spawn(work) else {
        return Some(sender);
    };
    tracing::warn!("a long command holds up all clients, because no worker starts: {error}");
    take_first()?();
    task_ended.notify_one();
    None
}

/// Lowers this thread's priority, and that of the threads that it starts.
#[cfg(target_os = "linux")]
fn lower_priority() {
    /// At this niceness, a worker that shares a core with a busy executor gets a quarter of the
    /// time. With less, the writers that wait for its job would wait much longer.
    const NICENESS: i32 = 5;
    /// The worker's scheduler time slice. From Linux 6.12 on, a waking thread (the executor) at
    /// once preempts one that has a longer slice; otherwise it may wait for up to a scheduler tick.
    /// The default slice is at most 3 ms.
    const SLICE: Duration = Duration::from_millis(4);

    let Ok(niceness) = rustix::process::nice(NICENESS) else { return };
    let attributes = libc::sched_attr {
        size: size_of::<libc::sched_attr>() as u32,
        sched_policy: libc::SCHED_OTHER as u32,
        sched_flags: libc::SCHED_FLAG_KEEP_POLICY as u64,
        sched_nice: niceness,
        sched_priority: 0,
        sched_runtime: SLICE.as_nanos() as u64,
        sched_deadline: 0,
        sched_period: 0,
    };
    // SAFETY: the call only reads the structure, which gives its own size. A failure does no harm.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
}

/// Does nothing, because only Linux has a niceness for each thread.
#[cfg(not(target_os = "linux"))]
fn lower_priority() {}
