//! Lists of members that are written as their socket takes them.

use std::ops::ControlFlow;

use ahash::HashSet;
use rand::rngs::SmallRng;

use crate::engine::expiry::LiveSnapshot;
use crate::engine::runtime::copy_on_write::Orphan;
use crate::engine::runtime::memory::block_size;
use crate::engine::set::{Member, Sequence, Set, SetSnapshot, Walk};
use crate::formats::resp::{Piece, Producer, Reply};
use crate::keyspace::Value;

/// What RESP puts around a short string.
const FRAMING: usize = 7;

/// About the length of a list of so many members, which have this mean length.
#[inline]
pub fn listed_len(members: usize, mean_len: usize) -> usize {
    members.saturating_mul(mean_len + FRAMING)
}

/// The same for the members of a sequence.
pub fn sequence_len(sequence: &Sequence) -> usize {
    listed_len(sequence.member_count(), 0) + sequence.text_len()
}

/// The live members of a set at one moment.
pub struct LiveSet {
    stored: SetSnapshot,
    expired: ExpiredMembers,
}

/// The stored members that were due. Each of the others is looked up here, so it is no `Set`, which
/// would be searched from end to end while it is small.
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
    /// Copies the members that are due, and keeps no loan of the deadlines.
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

    /// Lends a set that no key has.
    pub fn of_result(mut set: Set) -> Self {
        let stored = set.take_snapshot();
        Value::from(set).discard();
        Self { stored, expired: ExpiredMembers::default() }
    }

    pub fn count(&self) -> usize {
        self.stored.view().len() - self.expired.len()
    }

    /// Writes each member once, after the header of their list.
    pub fn list(self, reply: &mut Reply) {
        let len = listed_len(self.count(), self.stored.view().mean_text_len());
        Members::follow(reply, Listing { set: self, walk: Walk::default() }, len);
    }

    /// The same for so many random members.
    pub fn draw(self, reply: &mut Reply, count: usize, rng: SmallRng) {
        let len = listed_len(count, self.stored.view().mean_text_len());
        Members::follow(reply, Draws { set: self, rng, left: count }, len);
    }

    fn heap_size(&self) -> usize {
        self.stored.own_size() + self.expired.heap_size()
    }
}

/// Writes each member so many `times`, after the header of their list.
pub fn list_sequence(reply: &mut Reply, sequence: Sequence, times: usize) {
    let len = sequence_len(&sequence) * times;
    Members::follow(reply, Repeats { sequence, times, written: 0 }, len);
}

#[inline(always)]
fn write(piece: &mut Piece<'_>, member: Member<'_>) -> ControlFlow<()> {
    match member {
        Member::Text(bytes) => piece.bulk(bytes),
        _ => member.with_bytes(|bytes| piece.bulk(bytes)),
    }
}

trait Source: 'static {
    /// Breaks if the piece is full before the members end.
    fn fill(&mut self, piece: &mut Piece<'_>) -> ControlFlow<()>;

    fn heap_size(&self) -> usize;

    fn orphan(&self) -> Option<Orphan>;
}

struct Listing {
    set: LiveSet,
    walk: Walk,
}

impl Source for Listing {
    #[inline]
    fn fill(&mut self, piece: &mut Piece<'_>) -> ControlFlow<()> {
        let LiveSet { stored, expired } = &self.set;
        if expired.len() == 0 {
            return self.walk.resume(
                stored.view(),
                #[inline(always)]
                |member| write(piece, member),
            );
        }
        self.walk.resume(stored.view(), |member| {
            if expired.contains(member) { ControlFlow::Continue(()) } else { write(piece, member) }
        })
    }

    fn heap_size(&self) -> usize {
        self.set.heap_size()
    }

    fn orphan(&self) -> Option<Orphan> {
        self.set.stored.orphan()
    }
}

struct Draws {
    set: LiveSet,
    /// As it was before the member that comes next, which it therefore draws again.
    rng: SmallRng,
    left: usize,
}

impl Source for Draws {
    fn fill(&mut self, piece: &mut Piece<'_>) -> ControlFlow<()> {
        /// A draw takes far longer than a step of a walk.
        const DRAWS_PER_PIECE: usize = 2048;
        let mut rng = self.rng.clone();
        let left_afterwards = self.left.saturating_sub(DRAWS_PER_PIECE);
        while self.left > left_afterwards
            && let Some(member) = self.set.stored.view().random(&mut rng)
        {
            if !self.set.expired.contains(member) {
                write(piece, member)?;
                self.left -= 1;
            }
            self.rng = rng.clone();
        }
        if self.left == 0 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    }

    fn heap_size(&self) -> usize {
        self.set.heap_size()
    }

    fn orphan(&self) -> Option<Orphan> {
        self.set.stored.orphan()
    }
}

struct Repeats {
    sequence: Sequence,
    times: usize,
    /// How often the member that comes next has been written.
    written: usize,
}

impl Source for Repeats {
    fn fill(&mut self, piece: &mut Piece<'_>) -> ControlFlow<()> {
        self.sequence.resume(|member| {
            while self.written < self.times {
                write(piece, member)?;
                self.written += 1;
            }
            self.written = 0;
            ControlFlow::Continue(())
        })
    }

    fn heap_size(&self) -> usize {
        self.sequence.heap_size()
    }

    fn orphan(&self) -> Option<Orphan> {
        None
    }
}

/// Writes what a source gives as bulk strings.
struct Members<S> {
    source: S,
    heap_size: usize,
    len_left: usize,
    /// Of a long member.
    written: usize,
}

impl<S: Source> Members<S> {
    fn follow(reply: &mut Reply, source: S, len: usize) {
        let heap_size = source.heap_size();
        reply.continue_with(Box::new(Self { source, heap_size, len_left: len, written: 0 }));
    }
}

impl<S: Source> Producer for Members<S> {
    fn produce(&mut self, out: &mut Reply) -> bool {
        let filled = Piece::write(out, &mut self.written, |piece| self.source.fill(piece));
        self.len_left = self.len_left.saturating_sub(out.bytes().len());
        filled.is_continue()
    }

    fn len_left(&self) -> usize {
        self.len_left
    }

    fn heap_size(&self) -> usize {
        self.heap_size
    }

    fn orphan(&self) -> Option<Orphan> {
        self.source.orphan()
    }
}
