//! The RDB format of snapshots and DUMP payloads, as `docs/formats.md` describes it.
//!
//! Knows nothing of files or the keyspace: the reader feeds a [`Sink`], and the [`Writer`] is
//! told what to write.

mod error;
mod expiring;
mod foreign;
mod format;
mod input;
mod packed;
mod reader;
mod sink;
mod skipper;
mod writer;

pub use error::{Cause, DumpError, RdbError};
pub use reader::{Summary, foreign_kind_of_dump, read, read_dump};
pub use sink::{Members, Rejected, SetHeader, Sink};
pub use writer::Writer;
