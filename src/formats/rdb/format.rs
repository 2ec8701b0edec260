//! The numbers that the reader and the writer agree on.

use crc_fast::{CrcAlgorithm, Digest};

/// The version written: Redis 7.0's, which every later Redis and Valkey loads.
pub const VERSION: u16 = 10;
pub const MAGIC: &[u8; 9] = b"REDIS0010";

pub const EXPIRIES_FIELD: &[u8] = b"setd-member-deadlines";
pub const EXPIRIES_VERSION: u8 = 1;

/// The first byte of a record.
pub mod record {
    pub const SET: u8 = 2;
    pub const INTSET: u8 = 11;
    pub const LISTPACK_SET: u8 = 20;
    /// Redis's sets with expiring members.
    pub const EXPIRING_LISTPACK_SET: u8 = 34;
    pub const EXPIRING_SET: u8 = 35;
    /// These three are Redis's.
    pub const NO_EVICTION: u8 = 0xf1;
    pub const HASH_TEMPLATE: u8 = 0xf2;
    pub const KEY_METADATA: u8 = 0xf3;
    /// Valkey's.
    pub const SLOT_IMPORT: u8 = 0xf3;
    pub const SLOT_INFO: u8 = 0xf4;
    pub const FUNCTION: u8 = 0xf5;
    pub const MODULE_AUX: u8 = 0xf7;
    pub const IDLE: u8 = 0xf8;
    pub const FREQUENCY: u8 = 0xf9;
    pub const AUX: u8 = 0xfa;
    pub const DB_SIZES: u8 = 0xfb;
    pub const EXPIRY_MS: u8 = 0xfc;
    pub const EXPIRY_SECONDS: u8 = 0xfd;
    pub const SELECT_DB: u8 = 0xfe;
    pub const END: u8 = 0xff;
}

/// The first byte of a length or a string. Below `LENGTH_14` it is the length itself.
pub mod prefix {
    pub const LENGTH_14: u8 = 0x40;
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INT_8: u8 = 0xc0;
    pub const INT_16: u8 = 0xc1;
    pub const INT_32: u8 = 0xc2;
    pub const LZF: u8 = 0xc3;
}

pub fn new_checksum() -> Digest {
    Digest::new(CrcAlgorithm::Crc64Redis)
}
