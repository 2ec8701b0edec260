//! Runs each job on a thread of its own, which gives way to the executor.
//!
//! Starting a thread takes a few percent of the shortest job. In return, nothing lingers between
//! jobs, neither threads nor the allocator's pages for them.

use std::sync::{Arc, Mutex, PoisonError};

use tokio::sync::Notify;

use crate::executor::Workers;

/// Against a busy executor on the same core, a worker then gets a quarter of the time. With less,
/// the writers that wait for its job would wait much longer.
#[cfg(target_os = "linux")]
const NICENESS: i32 = 5;

/// `job_ended` is told of the end of each.
pub fn threads(job_ended: Arc<Notify>) -> Workers {
    Box::new(move |task| {
        // A thread that cannot start drops its closure, so the task is kept outside.
        let task = Arc::new(Mutex::new(Some(task)));
        let job_ended = Arc::clone(&job_ended);
        let run = move || {
            if let Some(task) = task.lock().unwrap_or_else(PoisonError::into_inner).take() {
                task();
            }
            job_ended.notify_one();
        };
        let run_on_worker = run.clone();
        let started = std::thread::Builder::new().name("worker".into()).spawn(move || {
            give_way();
            run_on_worker();
        });
        if let Err(error) = started {
            tracing::warn!("a long command holds up the others, as no worker starts: {error}");
            run();
        }
    })
}

/// The threads that this one starts inherit it. Only Linux has a niceness for each thread.
fn give_way() {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(NICENESS);
}
