//! Streamed replies: long lists of members that are written in chunks as the socket takes them.
//!
//! A handler writes the list's header, and then attaches a [`Producer`] to its reply. The producer
//! reads from a copy-on-write snapshot of a set, or from a [`Sequence`] of members that a job has
//! computed on a worker thread. So a slow client needs no buffer for the whole reply, and other
//! clients run between the chunks.

use std::ops::ControlFlow;

use ahash::HashSet;
use rand::rngs::SmallRng;

use crate::engine::expiry::LiveSnapshot;
use crate::engine::runtime::copy_on_write::DetachedValue;
use crate::engine::runtime::memory::block_size;
use crate::engine::set::{IterCursor, Member, Sequence, Set, SetSnapshot};
use crate::formats::resp::{Producer, Reply, ReplyChunkWriter};
use crate::keyspace::Value;

/// About the bytes that RESP adds around a short bulk string.
const FRAMING: usize = 7;

/// Estimates the bytes of a reply that lists `members` members of `mean_len` bytes each.
#[inline]
pub fn listed_len(members: usize, mean_len: usize) -> usize {
    members.saturating_mul(mean_len + FRAMING)
}

/// Estimates the bytes of a reply that lists the members of `sequence`.
pub fn sequence_len(sequence: &Sequence) -> usize {
    listed_len(sequence.member_count(), 0) + sequence.text_len()
}

/// The live members of a set at one moment, for a streamed reply: a snapshot of all stored members,
/// and the expired ones to skip.
pub struct LiveSet {
    stored: SetSnapshot,
    expired: ExpiredMembers,
}

/// The stored members that had expired when the snapshot was taken. Every member that is listed is
/// looked up here, so this uses hash sets: a small `Set` would be searched linearly.
#[derive(Default)]
struct ExpiredMembers {
    integers: HashSet<i64>,
    texts: HashSet<Box<[u8]>>,
}

impl ExpiredMembers {
    #[inline]
    fn contains(&self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) => !self.integers.is_empty() && self.integers.contains(&value),
            _ => !self.texts.is_empty() && member.with_bytes(|text| self.texts.contains(text)),
        }
    }

    fn len(&self) -> usize {
        self.integers.len() + self.texts.len()
    }

    fn heap_size(&self) -> usize {
        let texts: usize = self.texts.iter().map(|text| block_size(text.len())).sum();
        texts
            + size_of::<i64>() * self.integers.capacity()
            + size_of::<Box<[u8]>>() * self.texts.capacity()
    }
}

impl LiveSet {
    /// Keeps a reference to the snapshot's set, and copies the names of its expired members. The
    /// reply then needs no reference to the index of TTLs, which a change of a TTL would otherwise
    /// have to copy or wait for.
    pub fn of(set: &LiveSnapshot) -> Self {
        let mut expired = ExpiredMembers::default();
        for member in set.live_view().expired_members() {
            match member {
                Member::Integer(value) => expired.integers.insert(value),
                _ => expired.texts.insert(member.to_vec().into()),
            };
        }
        Self { stored: set.stored().clone(), expired }
    }

    /// Wraps a computed set that no key holds.
    pub fn of_result(mut set: Set) -> Self {
        let stored = set.take_snapshot();
        // The snapshot has its own reference or copy, so `set` can go. It is wrapped only for
        // `Value::discard`, which drops a set of many members on a background thread.
        Value::from(set).drop_in_background_if_large();
        Self { stored, expired: ExpiredMembers::default() }
    }

    /// The number of live members.
    pub fn count(&self) -> usize {
        self.stored.view().len() - self.expired.len()
    }

    /// Streams each live member once. The caller has written the list's header.
    pub fn list(self, reply: &mut Reply) {
        let len = listed_len(self.count(), self.stored.view().mean_text_len());
        MemberProducer::attach(
            reply,
            AllMembersSource { set: self, cursor: IterCursor::default() },
            len,
        );
    }

    /// Streams `count` random live members, sampled with replacement. The caller has written the
    /// list's header.
    ///
    /// Unless `count` is 0, the set must have a live member, or the reply would never end. At most
    /// half of its stored members should be expired, since each draw of one is repeated.
    /// SRANDMEMBER, in `sets/listing.rs`, ensures both.
    pub fn draw(self, reply: &mut Reply, count: usize, rng: SmallRng) {
        let len = listed_len(count, self.stored.view().mean_text_len());
        MemberProducer::attach(reply, RandomMembersSource { set: self, rng, left: count }, len);
    }

    fn heap_size(&self) -> usize {
        self.stored.own_size() + self.expired.heap_size()
    }
}

/// Streams each member of `sequence` once. The caller has written the list's header.
pub fn stream_sequence(reply: &mut Reply, sequence: Sequence) {
    stream_duplicated(reply, sequence, 1);
}

/// Streams each member of `sequence` `times` times in a row, as SORT does for several `GET #`. The
/// caller has written the list's header.
pub fn stream_duplicated(reply: &mut Reply, sequence: Sequence, times: usize) {
    let len = sequence_len(&sequence) * times;
    MemberProducer::attach(reply, DuplicatedMembersSource { sequence, times, written: 0 }, len);
}

/// Writes one member, and breaks if the chunk fills up first.
#[inline(always)]
fn write(chunk: &mut ReplyChunkWriter<'_>, member: Member<'_>) -> ControlFlow<()> {
    match member {
        Member::Text(bytes) => chunk.bulk(bytes),
        _ => member.with_bytes(|bytes| chunk.bulk(bytes)),
    }
}

/// A resumable supply of members for a streamed reply.
trait MemberSource: 'static {
    /// Writes the next members into `chunk`. Breaks if the chunk ends before the members do; the
    /// next call then resumes with the member that was not finished.
    fn fill(&mut self, chunk: &mut ReplyChunkWriter<'_>) -> ControlFlow<()>;

    /// The bytes that the source keeps allocated, without those of a set that it shares with a key.
    fn heap_size(&self) -> usize;

    /// The source's snapshot, if it is detached: its key no longer holds that set.
    fn detached_snapshot(&self) -> Option<DetachedValue>;
}

/// Supplies each live member of a set once.
struct AllMembersSource {
    set: LiveSet,
    cursor: IterCursor,
}

impl MemberSource for AllMembersSource {
    #[inline]
    fn fill(&mut self, chunk: &mut ReplyChunkWriter<'_>) -> ControlFlow<()> {
        let LiveSet { stored, expired } = &self.set;
        if expired.len() == 0 {
            return self.cursor.resume(
                stored.view(),
                #[inline(always)]
                |member| write(chunk, member),
            );
        }
        self.cursor.resume(stored.view(), |member| {
            if expired.contains(member) { ControlFlow::Continue(()) } else { write(chunk, member) }
        })
    }

    fn heap_size(&self) -> usize {
        self.set.heap_size()
    }

    fn detached_snapshot(&self) -> Option<DetachedValue> {
        self.set.stored.detached()
    }
}

/// Supplies random live members of a set, with replacement.
struct RandomMembersSource {
    set: LiveSet,
    /// The generator's state from before the next member was drawn, so that a member that did not
    /// fit into its chunk is drawn again.
    rng: SmallRng,
    /// The number of members still to write.
    left: usize,
}

impl MemberSource for RandomMembersSource {
    fn fill(&mut self, chunk: &mut ReplyChunkWriter<'_>) -> ControlFlow<()> {
        /// Bounds the time for one chunk, since a random draw takes far longer than a step of an
        /// iteration. Draws of expired members are not counted. Under the precondition of
        /// `LiveSet::draw`, they at most double the work on average.
        const LIVE_DRAWS_PER_CHUNK: usize = 2048;
        let mut rng = self.rng.clone();
        let left_afterwards = self.left.saturating_sub(LIVE_DRAWS_PER_CHUNK);
        while self.left > left_afterwards
            && let Some(member) = self.set.stored.view().random(&mut rng)
        {
            if !self.set.expired.contains(member) {
                write(chunk, member)?;
                self.left -= 1;
            }
            self.rng = rng.clone();
        }
        if self.left == 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    fn heap_size(&self) -> usize {
        self.set.heap_size()
    }

    fn detached_snapshot(&self) -> Option<DetachedValue> {
        self.set.stored.detached()
    }
}

/// Supplies each member of a sequence `times` times in a row.
struct DuplicatedMembersSource {
    sequence: Sequence,
    times: usize,
    /// How many duplicates of the current member have been written.
    written: usize,
}

impl MemberSource for DuplicatedMembersSource {
    fn fill(&mut self, chunk: &mut ReplyChunkWriter<'_>) -> ControlFlow<()> {
        self.sequence.resume(|member| {
            while self.written < self.times {
                write(chunk, member)?;
                self.written += 1;
            }
            self.written = 0;
            ControlFlow::Continue(())
        })
    }

    fn heap_size(&self) -> usize {
        self.sequence.heap_size()
    }

    fn detached_snapshot(&self) -> Option<DetachedValue> {
        None
    }
}

/// The [`Producer`] that writes the members of a source as bulk strings.
struct MemberProducer<S> {
    source: S,
    heap_size: usize,
    /// An estimate of the bytes still to write.
    len_left: usize,
    /// How much has been written of a long member that spans chunks.
    written: usize,
}

impl<S: MemberSource> MemberProducer<S> {
    /// Makes `reply` continue with the members of `source`, which take about `len` bytes.
    fn attach(reply: &mut Reply, source: S, len: usize) {
        let heap_size = source.heap_size();
        reply.continue_with(Box::new(Self { source, heap_size, len_left: len, written: 0 }));
    }
}

impl<S: MemberSource> Producer for MemberProducer<S> {
    fn produce(&mut self, out: &mut Reply) -> bool {
        let filled =
            ReplyChunkWriter::write(out, &mut self.written, |chunk| self.source.fill(chunk));
        self.len_left = self.len_left.saturating_sub(out.bytes().len());
        filled.is_continue()
    }

    fn len_left(&self) -> usize {
        self.len_left
    }

    fn heap_size(&self) -> usize {
        self.heap_size
    }

    fn detached_snapshot(&self) -> Option<DetachedValue> {
        self.source.detached_snapshot()
    }
}
