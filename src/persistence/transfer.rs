//! A snapshot on its way to one replica, through a pipe from a forked process. It needs no disk.
//!
//! The process goes through the data twice, first only to count: every client understands a
//! snapshot that begins with its length.

use std::io::{self, ErrorKind, PipeReader, Read, Write};
use std::os::fd::AsFd;
use std::path::Path;

use super::child::Child;
use super::error::{Doing, FileError};
use super::save::{ForReplica, write_snapshot};
use crate::formats::rdb::Writer;
use crate::keyspace::Keyspace;

const NAME: &str = "a snapshot for a replica";
const CHUNK: u64 = 256 * 1024;

pub struct Transfer {
    pipe: PipeReader,
    /// The bytes still to come, once the length is known.
    left: Option<u64>,
    child: Option<Child>,
}

pub enum Piece {
    /// The process has written nothing new.
    NotYet,
    Length(u64),
    Bytes(Vec<u8>),
}

#[derive(Default)]
struct Counter(u64);

impl Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len() as u64;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Transfer {
    pub(super) fn start(keyspace: &Keyspace, fields: ForReplica) -> Result<Self, FileError> {
        let name = Path::new(NAME);
        let (pipe, inlet) = io::pipe().doing("open a pipe for", name)?;
        rustix::io::ioctl_fionbio(&pipe, true).doing("open a pipe for", name)?;
        // The pipe is emptied only once a tick, so its size bounds the speed.
        #[cfg(target_os = "linux")]
        let _ = rustix::pipe::fcntl_setpipe_size(&pipe, 1 << 20);
        let databases = keyspace.databases();
        let now = keyspace.now();
        let mut counter = Writer::new(Counter::default());
        let mut writer = Writer::new(&inlet);
        let child = Child::spawn(inlet.as_fd(), |_| {
            write_snapshot(&mut counter, databases, now, Some(fields))?;
            (&inlet).write_all(&counter.output().0.to_le_bytes())?;
            write_snapshot(&mut writer, databases, now, Some(fields))
        });
        Ok(Self { pipe, left: None, child: Some(child.doing("fork to write", name)?) })
    }

    pub fn has_begun(&self) -> bool {
        self.left.is_some()
    }

    pub fn is_done(&self) -> bool {
        self.left == Some(0)
    }

    /// Never waits.
    pub fn next_piece(&mut self) -> Result<Piece, FileError> {
        let piece = match self.left {
            None => self.read_length(),
            Some(left) => self.read_bytes(left),
        };
        match piece {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(Piece::NotYet),
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => Err(FileError::WriterEnded),
            piece => piece.doing("read", Path::new(NAME)),
        }
    }

    fn read_length(&mut self) -> io::Result<Piece> {
        // A write of eight bytes to a pipe is atomic, so they arrive together.
        let mut bytes = [0; 8];
        self.pipe.read_exact(&mut bytes)?;
        let len = u64::from_le_bytes(bytes);
        self.left = Some(len);
        Ok(Piece::Length(len))
    }

    fn read_bytes(&mut self, left: u64) -> io::Result<Piece> {
        let wanted = left.min(CHUNK);
        let mut bytes = Vec::with_capacity(wanted as usize);
        let outcome = (&self.pipe).take(wanted).read_to_end(&mut bytes);
        if bytes.is_empty() {
            return Err(outcome.err().unwrap_or_else(|| ErrorKind::UnexpectedEof.into()));
        }
        self.left = Some(left - bytes.len() as u64);
        Ok(Piece::Bytes(bytes))
    }
}

impl Drop for Transfer {
    /// Waiting for a large process to end takes long.
    fn drop(&mut self) {
        crate::engine::runtime::disposal::dispose(self.child.take());
    }
}
