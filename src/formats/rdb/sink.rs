//! The callbacks through which the RDB reader hands sets to its caller.
//!
//! `persistence::load` implements [`Sink`] to build databases, so the reader needs no knowledge of
//! the keyspace.

use crate::engine::set::Member;

/// How the members of a set are delivered.
#[derive(Clone, Copy, Debug)]
pub enum RdbMembers<'a> {
    /// `bytes` holds all the members, as strictly ascending little-endian integers of `width` (2, 4
    /// or 8) bytes each.
    Intset { width: usize, bytes: &'a [u8] },
    /// The members follow through [`Sink::member`]. `announced` is the file's unverified count, so
    /// do not allocate by it.
    Listed { announced: u64 },
}

/// What is known about a set when its record begins.
#[derive(Clone, Copy, Debug)]
pub struct SetHeader<'a> {
    pub db: u64,
    pub key: &'a [u8],
    /// The key's expiry time in Unix milliseconds, if it has a TTL.
    pub expires_at_ms: Option<i64>,
    pub members: RdbMembers<'a>,
}

/// A sink's reason to stop the read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rejected(pub String);

/// Receives the contents of an RDB snapshot or a DUMP payload. Any method can stop the read by
/// returning [`Rejected`].
///
/// Each set arrives as `begin_set`, then all its members, then its members' expiry times, and then
/// `end_set`.
///
/// A snapshot's checksum comes last, so no data is known to be intact until the read returns. The
/// reader remembers no keys or members, so the sink must detect duplicates, and expiry times for
/// members that the set does not have.
pub trait Sink {
    /// Starts a set. The reader never calls this for an empty set.
    fn begin_set(&mut self, header: SetHeader<'_>) -> Result<(), Rejected>;

    fn member(&mut self, member: Member<'_>) -> Result<(), Rejected>;

    /// Gives a member of the current set its expiry time, in Unix milliseconds.
    fn member_expiry(&mut self, member: Member<'_>, at_ms: i64) -> Result<(), Rejected>;

    fn end_set(&mut self) -> Result<(), Rejected>;

    /// Reports that something other than a set was skipped. That is either a key whose `kind` is a
    /// type name such as `string` or `module`, or, with an empty `key`, a `function` library,
    /// `module-aux` data or `key-metadata`.
    fn foreign(&mut self, db: u64, key: &[u8], kind: &'static str) -> Result<(), Rejected>;

    /// Receives an auxiliary field, unless it is one that holds members' expiry times.
    fn aux(&mut self, _name: &[u8], _value: &[u8]) -> Result<(), Rejected> {
        Ok(())
    }

    /// Receives the number of bytes read so far, about once per megabyte.
    fn progress(&mut self, _offset: u64) {}
}
