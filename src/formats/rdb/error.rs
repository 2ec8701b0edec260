//! The errors from reading an RDB snapshot or a DUMP payload.

use std::io;

use thiserror::Error;

use super::Rejected;

/// A failure to read RDB data, with the byte offset at which it occurred.
#[derive(Debug, Error)]
#[error("at offset {offset}: {cause}")]
pub struct RdbError {
    /// The offset at which the faulty record or member starts, or at which the input ended.
    pub offset: u64,
    pub cause: RdbErrorCause,
}

/// What was wrong with the RDB data, or with reading it.
#[derive(Debug, Error)]
pub enum RdbErrorCause {
    #[error("{0}")]
    Io(io::Error),
    #[error("the data ends too early")]
    Truncated,
    #[error("not an RDB file: it does not start with REDIS or VALKEY and a version")]
    NotRdb,
    #[error("unknown record type {code} in RDB version {version}")]
    UnknownRecord { code: u8, version: u32 },
    #[error("unknown opcode {0} in a module's data")]
    UnknownModuleOpcode(u64),
    #[error("unknown tag {0} in an array")]
    UnknownArrayTag(u64),
    #[error("a hash uses template {0}, which the snapshot has not defined")]
    UnknownTemplate(u64),
    #[error("byte {0:#04x} does not start a length")]
    Length(u8),
    #[error("no memory for a string of {0} bytes")]
    OutOfMemory(u64),
    #[error("bad LZF string: {0}")]
    Lzf(&'static str),
    #[error("bad intset: {0}")]
    Intset(&'static str),
    #[error("bad listpack: {0}")]
    Listpack(&'static str),
    #[error("bad member deadlines: {0}")]
    Expiries(&'static str),
    #[error("the member deadlines have version {0}, which this setd does not know")]
    ExpiriesVersion(u8),
    #[error("the checksum is {stored:016x}, but the data gives {computed:016x}")]
    Checksum { stored: u64, computed: u64 },
    #[error("the set has no members")]
    EmptySet,
    #[error("unexpected bytes after the set")]
    TrailingBytes,
    /// The [`Sink`](super::Sink) stopped the read, for this reason.
    #[error("{0}")]
    Rejected(String),
}

impl From<Rejected> for RdbErrorCause {
    fn from(Rejected(reason): Rejected) -> Self {
        Self::Rejected(reason)
    }
}

/// Why a DUMP payload was refused.
#[derive(Debug, Error)]
pub enum DumpError {
    /// The version and checksum at the end of the payload are missing or wrong.
    #[error("the payload's version or checksum is wrong")]
    Footer,
    /// The payload holds a value of the named type, which is not a set.
    #[error("the payload holds a {0} value, not a set")]
    Foreign(&'static str),
    /// The checksum is right, but the value cannot be parsed.
    #[error(transparent)]
    Damaged(RdbError),
}
