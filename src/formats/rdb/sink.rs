//! What the reader tells its caller.

use crate::engine::set::Member;

#[derive(Clone, Copy, Debug)]
pub enum Members<'a> {
    /// All the members: strictly ascending, little-endian, `width` (2, 4 or 8) bytes each.
    Intset { width: usize, bytes: &'a [u8] },
    /// The members follow one by one. The count is the file's claim: do not allocate by it.
    Listed { announced: u64 },
}

#[derive(Clone, Copy, Debug)]
pub struct SetHeader<'a> {
    pub db: u64,
    pub key: &'a [u8],
    pub expires_at_ms: Option<i64>,
    pub members: Members<'a>,
}

/// A sink's reason to stop the read.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rejected(pub String);

/// Receives each set as `begin_set`, its members, its members' deadlines and `end_set`.
///
/// A snapshot's checksum comes last, so nothing is known to be sound until the read returns. The
/// reader remembers no keys or members: finding duplicates, and deadlines of absent members, is
/// up to the sink.
pub trait Sink {
    /// Never called for an empty set.
    fn begin_set(&mut self, header: SetHeader<'_>) -> Result<(), Rejected>;

    fn member(&mut self, member: Member<'_>) -> Result<(), Rejected>;

    fn member_expiry(&mut self, member: Member<'_>, at_ms: i64) -> Result<(), Rejected>;

    fn end_set(&mut self) -> Result<(), Rejected>;

    /// Something other than a set was skipped: a key of a kind such as `string` or `module` or,
    /// with an empty `key`, a `function` library, `module-aux` data or `key-metadata`.
    fn foreign(&mut self, db: u64, key: &[u8], kind: &'static str) -> Result<(), Rejected>;

    /// An auxiliary field other than member deadlines.
    fn aux(&mut self, _name: &[u8], _value: &[u8]) -> Result<(), Rejected> {
        Ok(())
    }

    /// Called about once a megabyte.
    fn progress(&mut self, _offset: u64) {}
}
