//! Describes the *foreign* RDB types, which are all types other than sets.
//!
//! setd does not store such values, but `setd import` and a replica of Redis must get past them,
//! and an RDB record does not state its length. So this file gives each type a name and a
//! declarative description of its bytes, a list of [`ValuePart`]s, which `skipper` interprets.

/// The product that wrote the data. Redis and Valkey agree on type numbers only up to 21.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Redis,
    Valkey,
}

/// One part in the description of a value's bytes.
#[derive(Clone, Copy)]
pub enum ValuePart {
    /// An integer in RDB's variable-size length encoding.
    Length,
    /// An RDB string, which may be compressed or stored as an integer.
    Text,
    /// A fixed number of bytes.
    Bytes(u64),
    /// A sorted-set score as decimal text, preceded by one byte of length.
    Score,
    /// A count, followed by these parts that many times. The list is never empty, so every
    /// repetition consumes input and a corrupt count ends with the data.
    Repeated(&'static [ValuePart]),
    /// These parts, once each, in order.
    Sequence(&'static [ValuePart]),
    /// A module's values, each preceded by an opcode. The opcode 0 ends them.
    ModuleValues,
    /// A whole value of Redis's array data type (ARSET). The bytes of each element depend on its
    /// tag, which the other parts cannot express, so `skipper` has code for it.
    RedisArray,
    /// The id of a hash template (a list of field names that several hashes share), followed by one
    /// value for each of the template's fields.
    TemplateValues,
}

use ValuePart::{
    Bytes, Length, ModuleValues, RedisArray, Repeated, Score, Sequence, TemplateValues, Text,
};

// Building blocks for the types in `describe`, mostly for Redis's stream data type. A suffix such
// as `_2` is the version of the stream encoding that introduced the block.

/// A time in Unix milliseconds.
const TIME: ValuePart = Bytes(8);
/// A stream entry's id, as two lengths.
const ID: ValuePart = Sequence(&[Length, Length]);
/// A stream entry's id, as two 64-bit numbers.
const RAW_ID: ValuePart = Bytes(16);
/// A stream's nodes, its number of entries and its last id.
const ENTRIES_1: ValuePart = Sequence(&[Repeated(&[Text, Text]), Length, ID]);
/// [`ENTRIES_1`], then the first id, the highest deleted id and the number of entries ever added.
const ENTRIES_2: ValuePart = Sequence(&[ENTRIES_1, ID, ID, Length]);
/// A consumer group's list of pending entries.
const PENDING: ValuePart = Repeated(&[RAW_ID, TIME, Length]);
/// A group's consumers, each as its name, the time it was last seen, and its pending ids.
const CONSUMERS_1: ValuePart = Repeated(&[Text, TIME, Repeated(&[RAW_ID])]);
/// [`CONSUMERS_1`], with the time at which each consumer was last active.
const CONSUMERS_3: ValuePart = Repeated(&[Text, TIME, TIME, Repeated(&[RAW_ID])]);
/// A consumer group: its name, last delivered id, count of entries read, pending entries and
/// consumers.
const GROUP_3: ValuePart = Sequence(&[Text, ID, Length, PENDING, CONSUMERS_3]);
/// A stream's producer state: two settings, the entries that each producer has added, and two
/// counters.
const PRODUCERS: ValuePart =
    Sequence(&[Length, Length, Repeated(&[Text, Repeated(&[Text, ID])]), Length, Length]);
/// The fields of a hash, each as its TTL, name and value.
const EXPIRING_FIELDS: ValuePart = Repeated(&[Length, Text, Text]);

/// A module's id and its values.
pub const MODULE: &[ValuePart] = &[Length, ModuleValues];
/// Data that modules have attached to the next key.
pub const KEY_METADATA: &[ValuePart] = &[Repeated(&[Bytes(4), ModuleValues])];
/// Valkey's record of a slot import: the import's name and its ranges of cluster slots.
pub const SLOT_IMPORT: &[ValuePart] = &[Text, Repeated(&[Length, Length])];
/// The first RDB version in which Redis's type 33 is a bitmap. In earlier versions, special builds
/// used that number for a rate limiter's state.
const FIRST_VERSION_WITH_BITMAPS: u32 = 16;

/// Returns the name of the RDB type `code` and the description of its values, or `None` if the type
/// is a set or is unknown. A ziplist, zipmap or listpack is stored as one string.
pub fn describe(
    code: u8,
    dialect: Dialect,
    version: u32,
) -> Option<(&'static str, &'static [ValuePart])> {
    Some(match (code, dialect) {
        (0, _) => ("string", &[Text]),
        (1 | 14, _) => ("list", &[Repeated(&[Text])]),
        (10, _) => ("list", &[Text]),
        (18, _) => ("list", &[Repeated(&[Length, Text])]),
        (3, _) => ("zset", &[Repeated(&[Text, Score])]),
        (5, _) => ("zset", &[Repeated(&[Text, Bytes(8)])]),
        (12 | 17, _) => ("zset", &[Text]),
        (4, _) => ("hash", &[Repeated(&[Text, Text])]),
        (9 | 13 | 16, _) | (23, Dialect::Redis) => ("hash", &[Text]),
        (22, Dialect::Redis) => ("hash", &[EXPIRING_FIELDS]),
        (24, Dialect::Redis) => ("hash", &[TIME, EXPIRING_FIELDS]),
        (25, Dialect::Redis) => ("hash", &[TIME, Text]),
        // Types 29 and 31 occur only in DUMP payloads, whose values are never skipped.
        (29..=31, Dialect::Redis) => ("hash", &[Text]),
        (32, Dialect::Redis) => ("hash", &[TemplateValues]),
        (22, Dialect::Valkey) => ("hash", &[Repeated(&[Text, Text, TIME])]),
        (15, _) => ("stream", &[ENTRIES_1, Repeated(&[Text, ID, PENDING, CONSUMERS_1])]),
        (19, _) => ("stream", &[ENTRIES_2, Repeated(&[Text, ID, Length, PENDING, CONSUMERS_1])]),
        (21, _) => ("stream", &[ENTRIES_2, Repeated(&[GROUP_3])]),
        (26, Dialect::Redis) => ("stream", &[ENTRIES_2, Repeated(&[GROUP_3]), PRODUCERS]),
        (27, Dialect::Redis) => {
            ("stream", &[ENTRIES_2, Repeated(&[GROUP_3, Repeated(&[RAW_ID])]), PRODUCERS])
        }
        (28, Dialect::Redis) => ("array", &[RedisArray]),
        (33, Dialect::Redis) if version >= FIRST_VERSION_WITH_BITMAPS => {
            ("bitmap", &[Length, Text])
        }
        (33 | 36, Dialect::Redis) => ("rate-limiter", &[Length]),
        (23, Dialect::Valkey) => ("path-hash", &[Repeated(&[Text, Repeated(&[Text, Text])])]),
        (7, _) => ("module", MODULE),
        _ => return None,
    })
}
