//! Software prefetching for requests that are about to run. It guesses each one's key and member
//! from the shape of its words, so that their cache misses overlap. A wrong guess only costs time.

use std::ops::Range;

use super::{ClientId, Executor};
use crate::engine::set::{BATCH, LookupIntent};
use crate::keyspace::{Keyspace, Lookup};

impl Executor {
    /// Prefetches for requests of several clients. Each request is a client and a range of `words`.
    pub fn prefetch(&self, requests: &[(ClientId, Range<usize>)], words: &[&[u8]]) {
        for window in requests.chunks(BATCH).filter(|window| window.len() > 1) {
            // Most clients of a server use the same database.
            let Some(first) = self.instance.clients().get(window[0].0) else { continue };
            let requests = window.iter().map(|(_, range)| &words[range.clone()]);
            prefetch(self.instance.keyspace(), first.db, requests);
        }
    }
}

/// Prefetches the key and one member for each of up to [`BATCH`] requests.
///
/// Most requests are a command, a key and a member, or end in `MEMBERS 1 member`. A script with one
/// key mostly has a member as its first argument. For other requests the hint is wasted.
#[inline]
pub fn prefetch<'a>(
    keyspace: &Keyspace,
    db: usize,
    requests: impl Iterator<Item = &'a [&'a [u8]]> + Clone,
) {
    let mut lookups = [Lookup::default(); BATCH];
    let mut count = 0;
    let mut uses_member_ttls = false;
    let name = requests.clone().find_map(<[_]>::first);
    for words in requests.take(BATCH) {
        let (key, rest) = match *words {
            // `EVAL script 1 key ...`, or EVALSHA.
            [[b'e' | b'E', ..], _, b"1", key, ref rest @ ..] => (key, rest),
            [_, key, ref rest @ ..] => (key, rest),
            _ => continue,
        };
        let member = match *rest {
            // `... MEMBERS 1 member`, which only the commands on members' TTLs have.
            [.., _, b"1", member] => {
                uses_member_ttls = true;
                Some(member)
            }
            _ => rest.first().copied(),
        };
        lookups[count] = Lookup { key, member };
        count += 1;
    }
    let is_adding = name.is_some_and(|name| name.eq_ignore_ascii_case(b"sadd"));
    let intent = if is_adding { LookupIntent::Add } else { LookupIntent::Find };
    keyspace.prefetch(db, &lookups[..count], intent, uses_member_ttls);
}
