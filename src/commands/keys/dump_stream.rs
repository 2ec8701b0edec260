//! DUMP's payload, written as its socket takes it.

use std::io::{self, Write};
use std::ops::ControlFlow;

use crate::engine::expiry::LiveSnapshot;
use crate::engine::runtime::copy_on_write::Orphan;
use crate::engine::set::{Policy, SetSnapshot, View, Walk};
use crate::formats::rdb::Writer;
use crate::formats::resp::{PIECE, Producer, Reply};
use crate::keyspace::live_payload;

/// A payload can be forty times the size of its set, so it is only measured if it can be.
pub enum Payload {
    Measured {
        set: SetSnapshot,
        len: usize,
    },
    /// Deadlines cannot be written a piece at a time.
    Written(Vec<u8>),
}

impl Payload {
    /// `None` for a missing key.
    pub fn of(snapshot: &LiveSnapshot, policy: &Policy) -> io::Result<Option<Self>> {
        let live_view = snapshot.live_view();
        let set = live_view.stored();
        if set.is_empty() {
            return Ok(None);
        }
        if live_view.expiry_count() > 0 || !matches!(set, View::Large(_)) {
            return Ok(Some(Self::Written(live_payload(live_view, policy)?)));
        }
        let mut writer = Writer::new(Counter(0));
        writer.dump_begin_set(set.len() as u64)?;
        writer.members(set)?;
        writer.finish_dump()?;
        Ok(Some(Self::Measured { set: snapshot.stored().clone(), len: writer.output().0 }))
    }

    pub fn write(self, reply: &mut Reply) -> io::Result<()> {
        let (ready, len, rest) = match self {
            Self::Written(bytes) => {
                let len = bytes.len();
                (bytes, len, None)
            }
            Self::Measured { set, len } => {
                let mut writer = Writer::new(Vec::new());
                writer.dump_begin_set(set.view().len() as u64)?;
                (Vec::new(), len, Some(Unwritten { set, walk: Walk::default(), writer }))
            }
        };
        reply.begin_bulk(len);
        reply.continue_with(Box::new(DumpStream { ready, sent: 0, left: len, rest }));
        Ok(())
    }
}

struct Counter(usize);

impl Write for Counter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0 += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct DumpStream {
    /// The next bytes of the payload, but for those that are `sent`.
    ready: Vec<u8>,
    sent: usize,
    left: usize,
    rest: Option<Unwritten>,
}

struct Unwritten {
    set: SetSnapshot,
    walk: Walk,
    writer: Writer<Vec<u8>>,
}

impl Unwritten {
    /// Writes members until the writer passes some bytes on, and returns those.
    fn next_bytes(&mut self) -> Vec<u8> {
        const NO_FAILURE: &str = "the same was written to be measured, and a Vec takes all";
        let writer = &mut self.writer;
        let walked = self.walk.resume(self.set.view(), |member| {
            if !writer.output().is_empty() {
                return ControlFlow::Break(());
            }
            writer.member(member).expect(NO_FAILURE);
            ControlFlow::Continue(())
        });
        if walked.is_continue() {
            writer.finish_dump().expect(NO_FAILURE);
        }
        std::mem::take(writer.output_mut())
    }
}

impl Producer for DumpStream {
    fn produce(&mut self, out: &mut Reply) -> bool {
        if self.sent == self.ready.len()
            && let Some(rest) = &mut self.rest
        {
            self.ready = rest.next_bytes();
            self.sent = 0;
        }
        let len = PIECE.min(self.ready.len() - self.sent);
        out.encoded(&self.ready[self.sent..][..len]);
        self.sent += len;
        self.left -= len;
        if self.left == 0 {
            out.end_bulk();
        }
        self.left == 0
    }

    fn len_left(&self) -> usize {
        self.left
    }

    fn heap_size(&self) -> usize {
        let of_writer = self.rest.as_ref().map_or(0, |rest| rest.writer.buffer_size());
        crate::engine::runtime::memory::heap_size(&self.ready) + of_writer
    }

    fn orphan(&self) -> Option<Orphan> {
        self.rest.as_ref()?.set.orphan()
    }
}
