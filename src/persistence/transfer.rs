//! Diskless replication: a forked child writes an RDB snapshot for one replica into a pipe, and the
//! server reads the pipe and forwards the bytes.
//!
//! ```text
//! pipe  | length of the snapshot (8 bytes, little-endian) | RDB snapshot |
//! ```
//!
//! The child encodes the data twice, the first time only to count the bytes. The snapshot can then
//! be sent with its length first, which every replica and tool understands.

use std::io::{self, ErrorKind, PipeReader, Read, Write};
use std::os::fd::AsFd;
use std::path::Path;

use super::child::ForkedChild;
use super::error::{FileContext, FileError};
use super::save::{ReplicaAuxFields, write_snapshot};
use crate::formats::rdb::{ByteCounter, RdbWriter};
use crate::keyspace::Keyspace;

/// What error messages show in place of a file's path.
const NAME: &str = "a snapshot for a replica";
/// The maximum number of bytes in one [`TransferChunk::Bytes`].
const CHUNK_LEN: u64 = 256 * 1024;

/// The server's end of one transfer. Dropping it kills the child.
pub struct SnapshotTransfer {
    pipe: PipeReader,
    /// The number of snapshot bytes still to come, or `None` until the length is known.
    left: Option<u64>,
    /// Always `Some`, except during the drop.
    child: Option<ForkedChild>,
}

/// The result of one read from the pipe.
pub enum TransferChunk {
    /// The child has written nothing new.
    NotYet,
    /// The snapshot's length in bytes, which comes once, before any of its bytes.
    Length(u64),
    /// The next bytes of the snapshot.
    Bytes(Vec<u8>),
}

impl SnapshotTransfer {
    /// Forks the child, which writes the keyspace as it is at this moment.
    pub(super) fn start(keyspace: &Keyspace, fields: ReplicaAuxFields) -> Result<Self, FileError> {
        let name = Path::new(NAME);
        let (pipe, pipe_writer) = io::pipe().file_context("open a pipe for", name)?;
        // Make the server's end non-blocking.
        rustix::io::ioctl_fionbio(&pipe, true).file_context("open a pipe for", name)?;
        // The pipe is emptied only once per tick of the server's timer, so its capacity limits the
        // throughput.
        #[cfg(target_os = "linux")]
        let _ = rustix::pipe::fcntl_setpipe_size(&pipe, 1 << 20);
        let databases = keyspace.databases();
        let now = keyspace.now();
        // The writers are made before the fork, because the child must not allocate.
        let mut counter = RdbWriter::new(ByteCounter::default());
        let mut writer = RdbWriter::new(&pipe_writer);
        let child = ForkedChild::spawn(pipe_writer.as_fd(), |_| {
            write_snapshot(&mut counter, databases, now, Some(fields))?;
            (&pipe_writer).write_all(&counter.output().0.to_le_bytes())?;
            write_snapshot(&mut writer, databases, now, Some(fields))
        });
        Ok(Self { pipe, left: None, child: Some(child.file_context("fork to write", name)?) })
    }

    /// Returns true once the snapshot's length has been read.
    pub fn has_begun(&self) -> bool {
        self.left.is_some()
    }

    pub fn is_done(&self) -> bool {
        self.left == Some(0)
    }

    /// Reads what the child has written since the last call. Never blocks.
    pub fn next_chunk(&mut self) -> Result<TransferChunk, FileError> {
        let chunk = match self.left {
            None => self.read_length(),
            Some(left) => self.read_bytes(left),
        };
        match chunk {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(TransferChunk::NotYet),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(FileError::WriterEnded),
            chunk => chunk.file_context("read", Path::new(NAME)),
        }
    }

    fn read_length(&mut self) -> io::Result<TransferChunk> {
        // A write of eight bytes to a pipe is atomic, so they arrive together.
        let mut bytes = [0; 8];
        self.pipe.read_exact(&mut bytes)?;
        let len = u64::from_le_bytes(bytes);
        self.left = Some(len);
        Ok(TransferChunk::Length(len))
    }

    fn read_bytes(&mut self, left: u64) -> io::Result<TransferChunk> {
        let wanted = left.min(CHUNK_LEN);
        let mut bytes = Vec::with_capacity(wanted as usize);
        let outcome = (&self.pipe).take(wanted).read_to_end(&mut bytes);
        if bytes.is_empty() {
            return Err(outcome.err().unwrap_or_else(|| ErrorKind::UnexpectedEof.into()));
        }
        self.left = Some(left - bytes.len() as u64);
        Ok(TransferChunk::Bytes(bytes))
    }
}

impl Drop for SnapshotTransfer {
    /// Kills the child on a background thread, because waiting for a large process to exit is slow.
    fn drop(&mut self) {
        crate::engine::runtime::disposal::dispose(self.child.take());
    }
}
