//! Reads and writes Redis's RDB format, which is used for snapshots and DUMP payloads.
//!
//! `docs/formats.md` specifies the bytes. In outline (bytes in hexadecimal):
//!
//! ```text
//! RDB snapshot  | "REDIS0010" | record | record | .. | ff | CRC-64 (8 bytes) |
//! DUMP payload  | set record without its key | member TTLs | version (2 bytes) | CRC-64 |
//!
//! records       | fa | name | value |                     auxiliary field
//!               | fe | number |                           database of the keys that follow
//!               | fb | keys | keys with a TTL |           size hints
//!               | fc | Unix ms (8 bytes) |                expiry time of the next key
//!               | 02 | key | count | member | .. |        set
//!               | 0b | key | intset, as one string |      set of integers
//! ```
//!
//! In setd, a member can have a TTL. setd writes those expiry times after their set, in auxiliary
//! fields, which Redis ignores.
//!
//! This module knows nothing of files or the keyspace. [`read`] reports what it finds to a
//! [`Sink`], and the caller of [`RdbWriter`] supplies each set. `persistence` connects both to the
//! keyspace.
//!
//! | File | Contents |
//! |---|---|
//! | `format` | Constants of the format |
//! | `writer` | Writes records |
//! | `reader`, `sink`, `error` | The record parser, its callbacks and its errors |
//! | `input` | Buffered reading of lengths and strings, with the checksum |
//! | `encodings` | LZF, intsets and listpacks |
//! | `expiring` | Reads the record types in which Redis 8.12 stores sets whose members have TTLs |
//! | `foreign`, `skipper` | Describe and skip the data types that setd does not store |

mod encodings;
mod error;
mod expiring;
mod foreign;
mod format;
mod input;
mod reader;
mod sink;
mod skipper;
mod writer;

#[cfg(test)]
mod tests;

pub use error::{DumpError, RdbError, RdbErrorCause};
pub use reader::{foreign_kind_of_dump, read, read_dump};
pub use sink::{RdbMembers, Rejected, SetHeader, Sink};
pub use writer::{ByteCounter, RdbWriter};
