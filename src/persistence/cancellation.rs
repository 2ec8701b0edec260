//! Cooperative cancellation for a thread that loads or writes an RDB snapshot.
//!
//! The thread's file is wrapped so that its next read or write fails once the token is cancelled.
//! The RDB code therefore needs no checks of its own.

use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

/// A cancellation flag that all of its clones share.
#[derive(Clone, Debug, Default)]
pub struct CancellationToken(Arc<AtomicBool>);

impl CancellationToken {
    pub fn cancel(&self) {
        self.0.store(true, Relaxed);
    }

    /// Wraps `file` so that it obeys this token.
    pub(super) fn guard<F>(&self, file: F) -> Cancellable<F> {
        Cancellable { file, token: self.clone() }
    }

    fn check(&self) -> io::Result<()> {
        if self.0.load(Relaxed) { Err(io::Error::other("the work was cancelled")) } else { Ok(()) }
    }
}

/// A file whose reads and writes fail once its token is cancelled.
pub(super) struct Cancellable<F> {
    file: F,
    token: CancellationToken,
}

impl<F: Read> Read for Cancellable<F> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.token.check()?;
        self.file.read(buffer)
    }
}

impl<F: Write> Write for Cancellable<F> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.token.check()?;
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
