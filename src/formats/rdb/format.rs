//! The constants of the RDB format, shared by the reader and the writer.

use crc_fast::{CrcAlgorithm, Digest};

/// The RDB version that setd writes. It is that of Redis 7.0, which every later Redis and Valkey
/// loads.
pub const VERSION: u16 = 10;
/// The first bytes of a snapshot: `REDIS` and [`VERSION`] as four digits.
pub const MAGIC: &[u8; 9] = b"REDIS0010";

/// The name of the auxiliary field in which setd stores the expiry times of a set's members.
pub const EXPIRIES_FIELD: &[u8] = b"setd-member-deadlines";
/// The format version of [`EXPIRIES_FIELD`], which is the first byte of the field's value.
pub const EXPIRIES_VERSION: u8 = 1;

/// The type codes and opcodes with which a record begins.
pub mod record {
    pub const SET: u8 = 2;
    pub const INTSET: u8 = 11;
    pub const LISTPACK_SET: u8 = 20;
    /// Redis's listpack of members and their expiry times.
    pub const EXPIRING_LISTPACK_SET: u8 = 34;
    /// Redis's plain set with an expiry time for each member.
    pub const EXPIRING_SET: u8 = 35;
    /// Redis only: protects a key from eviction.
    pub const NO_EVICTION: u8 = 0xf1;
    /// Redis only: defines field names that several hashes share.
    pub const HASH_TEMPLATE: u8 = 0xf2;
    /// Redis only: data that modules have attached to the next key.
    pub const KEY_METADATA: u8 = 0xf3;
    /// Valkey only: a cluster slot import in progress. Redis uses this code for [`KEY_METADATA`].
    pub const SLOT_IMPORT: u8 = 0xf3;
    /// The sizes of a cluster slot.
    pub const SLOT_INFO: u8 = 0xf4;
    /// A function library.
    pub const FUNCTION: u8 = 0xf5;
    /// A module's data that belongs to no key.
    pub const MODULE_AUX: u8 = 0xf7;
    /// The next key's idle time, for LRU eviction.
    pub const IDLE: u8 = 0xf8;
    /// The next key's access frequency, for LFU eviction.
    pub const FREQUENCY: u8 = 0xf9;
    /// An auxiliary field: a name and a value. Readers ignore names that they do not know.
    pub const AUX: u8 = 0xfa;
    /// Size hints for the current database.
    pub const DB_SIZES: u8 = 0xfb;
    pub const EXPIRY_MS: u8 = 0xfc;
    pub const EXPIRY_SECONDS: u8 = 0xfd;
    pub const SELECT_DB: u8 = 0xfe;
    pub const END: u8 = 0xff;
}

/// The first byte of a length or a string, which says how the rest is encoded. A byte below
/// `LENGTH_14` is the length itself. The module `input` has a diagram.
pub mod prefix {
    pub const LENGTH_14: u8 = 0x40;
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INT_8: u8 = 0xc0;
    pub const INT_16: u8 = 0xc1;
    pub const INT_32: u8 = 0xc2;
    pub const LZF: u8 = 0xc3;
}

/// Starts a checksum in Redis's variant of CRC-64.
pub fn new_checksum() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Redis)
}
