//! The threads that run jobs. They start when needed, end when idle, and give way to the executor.

use std::cell::RefCell;
use std::sync::mpsc::{SyncSender, TrySendError, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::sync::Notify;

use crate::executor::{Task, Workers};

/// A thread that ends gives up the allocator's pages that it has kept.
const IDLE_TIME: Duration = Duration::from_millis(500);

/// The executor bounds how many tasks run at a time. `task_ended` is told of the end of each.
pub fn threads(task_ended: Arc<Notify>) -> Workers {
    let threads = RefCell::new(Vec::new());
    Box::new(move |task| {
        let mut threads = threads.borrow_mut();
        if let Some(task) = give_to_idle(&mut threads, task) {
            threads.extend(start_thread(task, &task_ended));
        }
    })
}

/// Returns the task if no thread is idle. The channels have no room, so that only a thread which is
/// waiting takes a task, and none ends with one.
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

/// If the system refuses a thread, the task runs on this one.
fn start_thread(task: Task, task_ended: &Arc<Notify>) -> Option<SyncSender<Task>> {
    // A thread that cannot start drops its closure, so the task is kept outside.
    let first = Arc::new(Mutex::new(Some(task)));
    let take_first = move || first.lock().unwrap_or_else(PoisonError::into_inner).take();
    let (sender, receiver) = sync_channel(0);
    let work = {
        let take_first = take_first.clone();
        let task_ended = Arc::clone(task_ended);
        move || {
            give_way();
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
fn give_way() {
    /// Against a busy executor on the same core, a worker then gets a quarter of the time. With
    /// less, the writers that wait for its job would wait much longer.
    const NICENESS: i32 = 5;
    /// From Linux 6.12 on, a thread that wakes up takes the core at once from one with a longer
    /// slice, and else after up to a scheduler's tick. The usual slice is at most 3 ms.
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
    // SAFETY: the call only reads the structure, which gives its own size. A refusal does no harm.
    unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) };
}

/// Only Linux has a niceness for each thread.
#[cfg(not(target_os = "linux"))]
fn give_way() {}
