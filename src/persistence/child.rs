//! Runs a closure in a forked child process, which sees a copy-on-write image of the server's
//! memory at the moment of the fork.
//!
//! Background saves, AOF rewrites and snapshots for replicas are written this way, so they are
//! consistent while the server goes on taking writes. The child's exit status is 0 or an `errno`.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};
use std::panic::{AssertUnwindSafe, catch_unwind};

use rustix::process::{Pid, Signal, WaitOptions, getpid, getppid, kill_process, waitpid};

/// A handle to a child process. Dropping it kills the child and waits for it. The pid is `None`
/// once the exit status has been collected.
#[derive(Debug)]
pub struct ForkedChild(Option<Pid>);

/// How a child process ended.
pub enum Termination {
    /// The child exited with this result.
    Finished(io::Result<()>),
    /// The child was killed by the signal with this number.
    Signalled(i32),
}

impl ForkedChild {
    /// Runs `work` in a child that keeps only `output` and the standard streams open. `work`
    /// receives a function that returns true while the server process is still alive.
    ///
    /// `work` must not allocate, lock or log. Another thread may have held a lock, such as the
    /// allocator's, at the fork. That thread does not exist in the child, which would wait for the
    /// lock for ever.
    pub fn spawn(
        output: BorrowedFd<'_>,
        work: impl FnOnce(&dyn Fn() -> bool) -> io::Result<()>,
    ) -> io::Result<Self> {
        let server = getpid();
        // Whoever started the server may have set SIGCHLD to be ignored, which would discard the
        // child's exit status.
        // SAFETY: restores the default action.
        unsafe { libc::signal(libc::SIGCHLD, libc::SIG_DFL) };
        // SAFETY: the child makes only system calls and reads its copy of the memory, and leaves
        // through `_exit`, so it never returns into state that other threads were changing.
        match unsafe { libc::fork() } {
            -1 => Err(io::Error::last_os_error()),
            0 => {
                detach(output.as_raw_fd());
                let outcome =
                    catch_unwind(AssertUnwindSafe(|| work(&|| getppid() == Some(server))));
                let errno = match outcome {
                    Ok(Ok(())) => 0,
                    Ok(Err(error)) => error.raw_os_error().unwrap_or(libc::EIO),
                    Err(_) => libc::EIO,
                };
                // SAFETY: ends the child without running the server's exit handlers.
                unsafe { libc::_exit(errno) }
            }
            pid => Ok(Self(Pid::from_raw(pid))),
        }
    }

    /// Returns how the child ended, once. Returns `None` while it runs, and never blocks.
    pub fn poll(&mut self) -> Option<Termination> {
        let status = waitpid(Some(self.0?), WaitOptions::NOHANG).transpose()?;
        self.0 = None;
        Some(match status.map(|(_, status)| (status.exit_status(), status.terminating_signal())) {
            Ok((Some(0), _)) => Termination::Finished(Ok(())),
            Ok((Some(errno), _)) => Termination::Finished(Err(io::Error::from_raw_os_error(errno))),
            Ok((None, signal)) => Termination::Signalled(signal.unwrap_or_default()),
            Err(error) => Termination::Finished(Err(error.into())),
        })
    }
}

impl Drop for ForkedChild {
    fn drop(&mut self) {
        if let Some(pid) = self.0 {
            let _ = kill_process(pid, Signal::KILL);
            while matches!(waitpid(Some(pid), WaitOptions::empty()), Err(rustix::io::Errno::INTR)) {
            }
        }
    }
}

/// Runs in the child: closes the server's sockets and lock files (every descriptor above 2 except
/// `kept`) and resets its signal handlers. On Linux, also has the child killed when the server
/// dies.
fn detach(kept: i32) {
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_parent_process_death_signal(Some(Signal::KILL));
    for signal in [libc::SIGTERM, libc::SIGINT] {
        // SAFETY: restores the default action.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    close_all(3, kept - 1);
    close_all(kept + 1, i32::MAX);
}

/// Closes the descriptors `first..=last`, with `close_range` where the kernel has it.
fn close_all(first: i32, last: i32) {
    #[cfg(target_os = "linux")]
    // SAFETY: the objects that own these descriptors are never used or dropped in the child.
    if first > last || unsafe { libc::syscall(libc::SYS_close_range, first, last, 0) } == 0 {
        return;
    }
    let limit =
        rustix::process::getrlimit(rustix::process::Resource::Nofile).current.unwrap_or(u64::MAX);
    for descriptor in first..=last.min(limit.min(1 << 20) as i32) {
        // SAFETY: the objects that own these descriptors are never used or dropped in the child.
        unsafe { libc::close(descriptor) };
    }
}
