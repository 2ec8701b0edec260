//! The value of `notify-keyspace-events`: a string of letters that selects which keyspace
//! notifications are published, and on which channels.

use super::syntax::{Syntax, ValueError};

bitflags::bitflags! {
    /// The selected classes of events and kinds of channel. The classes of Redis's other data types
    /// never fire, but are stored so that CONFIG GET returns them.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct EventClasses: u32 {
        const GENERIC = 1;
        const STRING = 1 << 1;
        const LIST = 1 << 2;
        const SET = 1 << 3;
        const HASH = 1 << 4;
        const SORTED_SET = 1 << 5;
        const EXPIRED = 1 << 6;
        const EVICTED = 1 << 7;
        const STREAM = 1 << 8;
        const MODULE = 1 << 9;
        /// What `A` stands for: the classes above.
        const ALL_CHANGES = (1 << 10) - 1;
        const NEW = 1 << 10;
        const KEYSPACE = 1 << 11;
        const KEYEVENT = 1 << 12;
        const KEY_MISS = 1 << 13;
        /// This and the next three are channels whose notifications also name the members.
        const SUBKEYSPACE = 1 << 14;
        const SUBKEYEVENT = 1 << 15;
        const SUBKEYSPACE_ITEM = 1 << 16;
        const SUBKEYSPACE_EVENT = 1 << 17;
        const KEY_CHANNELS = Self::KEYSPACE.bits() | Self::KEYEVENT.bits();
        const MEMBER_CHANNELS = Self::SUBKEYSPACE.bits()
            | Self::SUBKEYEVENT.bits()
            | Self::SUBKEYSPACE_ITEM.bits()
            | Self::SUBKEYSPACE_EVENT.bits();
    }
}

/// The letter for each class, in the order in which Redis shows them.
const LETTERS: [(u8, EventClasses); 19] = [
    (b'A', EventClasses::ALL_CHANGES),
    (b'g', EventClasses::GENERIC),
    (b'$', EventClasses::STRING),
    (b'l', EventClasses::LIST),
    (b's', EventClasses::SET),
    (b'h', EventClasses::HASH),
    (b'z', EventClasses::SORTED_SET),
    (b'x', EventClasses::EXPIRED),
    (b'e', EventClasses::EVICTED),
    (b't', EventClasses::STREAM),
    (b'd', EventClasses::MODULE),
    (b'n', EventClasses::NEW),
    (b'K', EventClasses::KEYSPACE),
    (b'E', EventClasses::KEYEVENT),
    (b'm', EventClasses::KEY_MISS),
    (b'S', EventClasses::SUBKEYSPACE),
    (b'T', EventClasses::SUBKEYEVENT),
    (b'I', EventClasses::SUBKEYSPACE_ITEM),
    (b'V', EventClasses::SUBKEYSPACE_EVENT),
];

/// The syntax of [`EventClasses`]: one letter for each.
pub(super) struct EventLetters;

impl Syntax<EventClasses> for EventLetters {
    fn parse_into(&self, text: &[u8], value: &mut EventClasses) -> Result<(), ValueError> {
        *value = text
            .iter()
            .map(|given| LETTERS.iter().find(|(letter, _)| letter == given).map(|found| found.1))
            .collect::<Option<_>>()
            .ok_or(ValueError::Malformed(
                "Invalid event class character. Use 'Ag$lshzxeKEtmdnSTIV'.",
            ))?;
        Ok(())
    }

    fn format_for_file(&self, value: &EventClasses) -> Vec<u8> {
        let mut left = *value;
        let mut text = Vec::new();
        for (letter, classes) in LETTERS {
            if left.contains(classes) {
                left.remove(classes);
                text.push(letter);
            }
        }
        text
    }
}
