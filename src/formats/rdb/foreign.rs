//! The values that are not sets: what they are called, and how they are laid out.

/// Redis and Valkey number their types alike only up to 21.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dialect {
    Redis,
    Valkey,
}

/// One step of a value's layout.
#[derive(Clone, Copy)]
pub enum Part {
    Length,
    Text,
    Bytes(u64),
    /// A score as decimal text.
    Score,
    /// A count, and then these parts that many times. Never empty, so a false count ends with the
    /// data.
    Counted(&'static [Part]),
    All(&'static [Part]),
    /// A module's values, each after an opcode, up to the opcode 0.
    Opcodes,
    /// A count, perhaps a position to insert at, and then each element with its index and tag.
    Elements,
    /// The id of a template, and a value for each of its fields.
    TemplateValues,
}

use Part::{All, Bytes, Counted, Elements, Length, Opcodes, Score, TemplateValues, Text};

const TIME: Part = Bytes(8);
const ID: Part = All(&[Length, Length]);
const RAW_ID: Part = Bytes(16);
/// The nodes, the number of entries and the last id.
const ENTRIES_1: Part = All(&[Counted(&[Text, Text]), Length, ID]);
/// Adds the first id, the highest deleted id and the number of entries ever added.
const ENTRIES_2: Part = All(&[ENTRIES_1, ID, ID, Length]);
const PENDING: Part = Counted(&[RAW_ID, TIME, Length]);
const CONSUMERS_1: Part = Counted(&[Text, TIME, Counted(&[RAW_ID])]);
const CONSUMERS_3: Part = Counted(&[Text, TIME, TIME, Counted(&[RAW_ID])]);
const GROUP_3: Part = All(&[Text, ID, Length, PENDING, CONSUMERS_3]);
/// Two settings, the entries that each producer has added, and two counters.
const PRODUCERS: Part =
    All(&[Length, Length, Counted(&[Text, Counted(&[Text, ID])]), Length, Length]);
const EXPIRING_FIELDS: Part = Counted(&[Length, Text, Text]);

/// A module's id and its values.
pub const MODULE: &[Part] = &[Length, Opcodes];
/// What modules have attached to the next key.
pub const KEY_METADATA: &[Part] = &[Counted(&[Bytes(4), Opcodes])];
/// A job's name, and its ranges of cluster slots.
pub const SLOT_IMPORT: &[Part] = &[Text, Counted(&[Length, Length])];
/// Before this version, Redis's type 33 was a rate limiter's state in special builds.
const FIRST_VERSION_WITH_BITMAPS: u32 = 16;

/// The name and layout of a type. Ziplists, zipmaps and listpacks are each one string.
pub fn describe(
    code: u8,
    dialect: Dialect,
    version: u32,
) -> Option<(&'static str, &'static [Part])> {
    Some(match (code, dialect) {
        (0, _) => ("string", &[Text]),
        (1 | 14, _) => ("list", &[Counted(&[Text])]),
        (10, _) => ("list", &[Text]),
        (18, _) => ("list", &[Counted(&[Length, Text])]),
        (3, _) => ("zset", &[Counted(&[Text, Score])]),
        (5, _) => ("zset", &[Counted(&[Text, Bytes(8)])]),
        (12 | 17, _) => ("zset", &[Text]),
        (4, _) => ("hash", &[Counted(&[Text, Text])]),
        (9 | 13 | 16, _) | (23, Dialect::Redis) => ("hash", &[Text]),
        (22, Dialect::Redis) => ("hash", &[EXPIRING_FIELDS]),
        (24, Dialect::Redis) => ("hash", &[TIME, EXPIRING_FIELDS]),
        (25, Dialect::Redis) => ("hash", &[TIME, Text]),
        // 29 and 31 are written only to DUMP payloads, whose values are never stepped over.
        (29..=31, Dialect::Redis) => ("hash", &[Text]),
        (32, Dialect::Redis) => ("hash", &[TemplateValues]),
        (22, Dialect::Valkey) => ("hash", &[Counted(&[Text, Text, TIME])]),
        (15, _) => ("stream", &[ENTRIES_1, Counted(&[Text, ID, PENDING, CONSUMERS_1])]),
        (19, _) => ("stream", &[ENTRIES_2, Counted(&[Text, ID, Length, PENDING, CONSUMERS_1])]),
        (21, _) => ("stream", &[ENTRIES_2, Counted(&[GROUP_3])]),
        (26, Dialect::Redis) => ("stream", &[ENTRIES_2, Counted(&[GROUP_3]), PRODUCERS]),
        (27, Dialect::Redis) => {
            ("stream", &[ENTRIES_2, Counted(&[GROUP_3, Counted(&[RAW_ID])]), PRODUCERS])
        }
        (28, Dialect::Redis) => ("array", &[Elements]),
        (33, Dialect::Redis) if version >= FIRST_VERSION_WITH_BITMAPS => {
            ("bitmap", &[Length, Text])
        }
        (33 | 36, Dialect::Redis) => ("rate-limiter", &[Length]),
        (23, Dialect::Valkey) => ("path-hash", &[Counted(&[Text, Counted(&[Text, Text])])]),
        (7, _) => ("module", MODULE),
        _ => return None,
    })
}
