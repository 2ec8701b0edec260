//! The progress bars of `setd check` and `setd import`. A second thread draws them on standard
//! error, if standard error is a terminal.

use std::io::{self, IsTerminal};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

use crate::persistence::LoadProgress;

const INTERVAL: Duration = Duration::from_millis(50);
const READING: &str = "reading [{wide_bar}] {percent:>3}% of {total_bytes}, {eta} left";
const WRITING: &str = "writing {spinner} {elapsed}";

/// Runs `work` with a bar that follows `load_progress`, the count of bytes loaded. On a terminal,
/// the bar replaces the lines that `load_progress` would write to the log.
pub fn while_reading<R>(load_progress: &LoadProgress, work: impl FnOnce() -> R) -> R {
    let follow = |bar: &ProgressBar| {
        bar.set_length(load_progress.total());
        bar.set_position(load_progress.loaded());
    };
    if io::stderr().is_terminal() {
        load_progress.silence();
    }
    show(READING, follow, work)
}

/// Runs `work` with a spinner, because the length of the RDB file is not known beforehand.
pub fn while_writing<R>(work: impl FnOnce() -> R) -> R {
    show(WRITING, |_| {}, work)
}

/// Runs `work` on this thread, while another calls `update` and redraws the bar at each interval.
fn show<R>(template: &str, update: impl Fn(&ProgressBar) + Send, work: impl FnOnce() -> R) -> R {
    if !io::stderr().is_terminal() {
        return work();
    }
    let style = ProgressStyle::with_template(template).expect("the templates are valid");
    let bar = ProgressBar::no_length().with_style(style.progress_chars("=> "));
    // Nothing is sent on this channel: dropping `running` tells the drawing thread to stop.
    let (running, ended) = channel::<()>();
    std::thread::scope(|scope| {
        scope.spawn(move || {
            loop {
                update(&bar);
                bar.tick();
                if ended.recv_timeout(INTERVAL) != Err(RecvTimeoutError::Timeout) {
                    return bar.finish_and_clear();
                }
            }
        });
        let result = work();
        drop(running);
        result
    })
}
