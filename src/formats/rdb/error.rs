//! Why a snapshot or a payload could not be read.

use std::io;

use thiserror::Error;

use super::Rejected;

#[derive(Debug, Error)]
#[error("at offset {offset}: {cause}")]
pub struct RdbError {
    /// Where the record or member at fault starts, or where the bytes ran out.
    pub offset: u64,
    pub cause: Cause,
}

#[derive(Debug, Error)]
pub enum Cause {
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
    #[error("{0}")]
    Rejected(String),
}

impl From<Rejected> for Cause {
    fn from(Rejected(reason): Rejected) -> Self {
        Self::Rejected(reason)
    }
}

#[derive(Debug, Error)]
pub enum DumpError {
    #[error("the payload's version or checksum is wrong")]
    Footer,
    #[error("the payload holds a {0} value, not a set")]
    Foreign(&'static str),
    #[error(transparent)]
    Damaged(RdbError),
}
