//! DUMP of a large set as a streamed reply, which is written in chunks as the socket takes it.
//!
//! A payload can be forty times the size of its set, so it is best not held in memory. But a bulk
//! string starts with its length. So a job on a worker thread first serialises the set only to
//! count the bytes, and the reply then serialises the same snapshot again, a chunk at a time.

use std::io;
use std::ops::ControlFlow;

use crate::engine::expiry::LiveSnapshot;
use crate::engine::runtime::copy_on_write::DetachedValue;
use crate::engine::set::{IterCursor, Policy, SetSnapshot, View};
use crate::formats::rdb::{ByteCounter, RdbWriter};
use crate::formats::resp::{Producer, REPLY_CHUNK_LEN, Reply};
use crate::keyspace::live_payload;

/// What the job of a DUMP returns.
pub enum DumpPayload {
    /// A snapshot that is still to be serialised, and the length of its payload in bytes.
    Measured { set: SetSnapshot, len: usize },
    /// The complete payload, for a set that cannot be serialised in chunks: one whose members have
    /// TTLs, or that is small enough not to be stored as a [`View::Large`].
    Written(Vec<u8>),
}

impl DumpPayload {
    /// Measures or serialises the snapshot. Returns `None` for an empty one, which is a missing
    /// key.
    pub fn of(snapshot: &LiveSnapshot, policy: &Policy) -> io::Result<Option<Self>> {
        let live_view = snapshot.live_view();
        let set = live_view.stored();
        if set.is_empty() {
            return Ok(None);
        }
        if live_view.expiry_count() > 0 || !matches!(set, View::Large(_)) {
            return Ok(Some(Self::Written(live_payload(live_view, policy)?)));
        }
        let mut writer = RdbWriter::new(ByteCounter(0));
        writer.dump_begin_set(set.len() as u64)?;
        writer.members(set)?;
        writer.finish_dump()?;
        Ok(Some(Self::Measured { set: snapshot.stored().clone(), len: writer.output().0 as usize }))
    }

    /// Starts the bulk string in `reply`, and attaches the producer that streams its bytes.
    pub fn write(self, reply: &mut Reply) -> io::Result<()> {
        let (ready, len, rest) = match self {
            Self::Written(bytes) => {
                let len = bytes.len();
                (bytes, len, None)
            }
            Self::Measured { set, len } => {
                let mut writer = RdbWriter::new(Vec::new());
                writer.dump_begin_set(set.view().len() as u64)?;
                (Vec::new(), len, Some(PausedDump { set, cursor: IterCursor::default(), writer }))
            }
        };
        reply.begin_bulk(len);
        reply.continue_with(Box::new(DumpStream { ready, sent: 0, left: len, rest }));
        Ok(())
    }
}

/// Produces the payload's bytes for the reply.
struct DumpStream {
    /// Serialised bytes, of which those from `sent` on come next.
    ready: Vec<u8>,
    sent: usize,
    /// The bytes of the whole payload that have not been sent.
    left: usize,
    /// Refills `ready`. `None` if `ready` held the complete payload from the start.
    rest: Option<PausedDump>,
}

/// The serialisation of a set, paused between two members.
struct PausedDump {
    set: SetSnapshot,
    cursor: IterCursor,
    writer: RdbWriter<Vec<u8>>,
}

impl PausedDump {
    /// Serialises members until the buffered writer puts out some bytes, and returns those bytes.
    fn next_bytes(&mut self) -> Vec<u8> {
        const NO_FAILURE: &str = "the same was written to be measured, and a Vec takes all";
        let writer = &mut self.writer;
        let walked = self.cursor.resume(self.set.view(), |member| {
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
        let len = REPLY_CHUNK_LEN.min(self.ready.len() - self.sent);
        out.append_encoded(&self.ready[self.sent..][..len]);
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

    fn detached_snapshot(&self) -> Option<DetachedValue> {
        self.rest.as_ref()?.set.detached()
    }
}
