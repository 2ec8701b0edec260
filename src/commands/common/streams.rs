//! Lists of members that are written as their socket takes them.

use std::ops::ControlFlow;

use ahash::HashSet;
use rand::rngs::SmallRng;

use crate::deadlines::Frozen;
use crate::keyspace::Value;
use crate::lending::Orphan;
use crate::memory::block_size;
use crate::resp::{PIECE, Producer, Reply};
use crate::set::{FrozenSet, Member, Sequence, Set, Walk};

/// What RESP puts around a short string.
const FRAMING: usize = 7;

/// About the length of a list of so many members, which have this mean length.
#[inline]
pub fn listed_len(members: usize, mean_len: usize) -> usize {
    members.saturating_mul(mean_len + FRAMING)
}

/// The live members of a set at one moment.
pub struct LiveSet {
    stored: FrozenSet,
    due: Due,
}

/// The stored members that were due. Each of the others is looked up here, so it is no `Set`, which
/// would be searched from end to end while it is small.
#[derive(Default)]
struct Due {
    integers: HashSet<i64>,
    texts: HashSet<Box<[u8]>>,
}

impl Due {
    #[inline]
    fn contains(&self, member: Member<'_>) -> bool {
        match member {
            Member::Integer(value) => !self.integers.is_empty() && self.integers.contains(&value),
            Member::Text(text) => !self.texts.is_empty() && self.texts.contains(text),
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
    pub fn of(set: &Frozen) -> Self {
        let mut due = Due::default();
        for member in set.reading().due_members() {
            match member {
                Member::Integer(value) => due.integers.insert(value),
                Member::Text(text) => due.texts.insert(text.into()),
            };
        }
        Self { stored: set.stored().clone(), due }
    }

    /// Lends a set that no key has.
    pub fn of_result(mut set: Set) -> Self {
        let stored = set.freeze();
        Value::from(set).discard();
        Self { stored, due: Due::default() }
    }

    pub fn count(&self) -> usize {
        self.stored.view().len() - self.due.len()
    }

    /// Writes each member once.
    pub fn list(self, reply: &mut Reply) {
        let count = self.count();
        let mean_len = self.stored.view().mean_text_len();
        Members::follow(reply, Listing { set: self, walk: Walk::default() }, count, mean_len, 1);
    }

    /// Writes so many random members. The set is not empty.
    pub fn draw(self, reply: &mut Reply, count: usize, rng: SmallRng) {
        let mean_len = self.stored.view().mean_text_len();
        Members::follow(reply, Draws { set: self, rng }, count, mean_len, 1);
    }

    fn heap_size(&self) -> usize {
        self.stored.own_size() + self.due.heap_size()
    }
}

/// Writes each member so many `times`, after the header of their list.
pub fn list_sequence(reply: &mut Reply, sequence: Sequence, times: usize) {
    let count = sequence.member_count();
    let mean_len = sequence.heap_size() / count.max(1);
    Members::follow(reply, sequence, count * times, mean_len, times);
}

trait Source: 'static {
    /// Visits members until `visit` breaks. The member at which it did comes first the next time.
    fn resume(&mut self, visit: impl FnMut(Member<'_>) -> ControlFlow<()>);

    fn heap_size(&self) -> usize;

    fn orphan(&self) -> Option<Orphan>;
}

struct Listing {
    set: LiveSet,
    walk: Walk,
}

impl Source for Listing {
    #[inline]
    fn resume(&mut self, mut visit: impl FnMut(Member<'_>) -> ControlFlow<()>) {
        let due = &self.set.due;
        let _ = self.walk.resume(self.set.stored.view(), |member| {
            if due.contains(member) { ControlFlow::Continue(()) } else { visit(member) }
        });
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
    rng: SmallRng,
}

impl Source for Draws {
    fn resume(&mut self, mut visit: impl FnMut(Member<'_>) -> ControlFlow<()>) {
        let mut rng = self.rng.clone();
        while let Some(member) = self.set.stored.view().random(&mut rng) {
            if !self.set.due.contains(member) && visit(member).is_break() {
                return;
            }
            self.rng = rng.clone();
        }
    }

    fn heap_size(&self) -> usize {
        self.set.heap_size()
    }

    fn orphan(&self) -> Option<Orphan> {
        self.set.stored.orphan()
    }
}

impl Source for Sequence {
    #[inline]
    fn resume(&mut self, visit: impl FnMut(Member<'_>) -> ControlFlow<()>) {
        let _ = Sequence::resume(self, visit);
    }

    fn heap_size(&self) -> usize {
        Sequence::heap_size(self)
    }

    fn orphan(&self) -> Option<Orphan> {
        None
    }
}

/// Writes what a source gives as bulk strings.
struct Members<S> {
    source: S,
    heap_size: usize,
    mean_len: usize,
    /// The strings that are still to be ended.
    left: usize,
    /// How often each member is written.
    times: usize,
    /// What has been written of the next member: whole strings, and then bytes of a long one.
    written_times: usize,
    written_bytes: usize,
}

impl<S: Source> Members<S> {
    fn follow(reply: &mut Reply, source: S, count: usize, mean_len: usize, times: usize) {
        let heap_size = source.heap_size();
        let members = Self {
            source,
            heap_size,
            mean_len,
            left: count,
            times,
            written_times: 0,
            written_bytes: 0,
        };
        reply.continue_with(Box::new(members));
    }
}

impl<S: Source> Producer for Members<S> {
    fn produce(&mut self, out: &mut Reply) -> bool {
        /// A longer member is written in parts, and a shorter one may take a piece past its length.
        const LONG: usize = PIECE / 16;
        out.reserve(PIECE);
        let Self { source, left, times, written_times, written_bytes, .. } = self;
        source.resume(|member| {
            member.with_bytes(|bytes| {
                while *written_times < *times {
                    if *left == 0 || out.bytes().len() > PIECE - 2 * LONG {
                        return ControlFlow::Break(());
                    }
                    if bytes.len() <= LONG {
                        out.bulk(bytes);
                    } else if !out.bulk_in_parts(bytes, written_bytes, LONG) {
                        continue;
                    }
                    *written_times += 1;
                    *left -= 1;
                }
                *written_times = 0;
                ControlFlow::Continue(())
            })
        });
        self.left == 0
    }

    fn len_left(&self) -> usize {
        listed_len(self.left, self.mean_len)
    }

    fn heap_size(&self) -> usize {
        self.heap_size
    }

    fn orphan(&self) -> Option<Orphan> {
        self.source.orphan()
    }
}
