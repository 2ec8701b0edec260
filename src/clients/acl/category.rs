//! The ACL categories: groups of commands that a rule such as `+@read` can name.

bitflags::bitflags! {
    /// A set of categories, in Redis's order. The categories of other data types exist so that
    /// rules written for Redis are accepted. They contain no commands, except for SORT.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct Categories: u32 {
        const KEYSPACE = 1;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTEDSET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
    }
}

/// The categories that the modules bundled with Redis 8 add. Rules may name them, to no effect.
const MODULE_CATEGORIES: [&str; 8] =
    ["bloom", "cms", "cuckoo", "json", "search", "tdigest", "timeseries", "topk"];

impl Categories {
    /// Looks up a category by its name, in any letter case. Returns the empty set for a module's
    /// category, and `None` for an unknown name.
    pub fn named(name: &[u8]) -> Option<Self> {
        let is_named = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        if MODULE_CATEGORIES.into_iter().any(is_named) {
            return Some(Self::empty());
        }
        Self::all().iter_names().find_map(|(known, category)| is_named(known).then_some(category))
    }

    /// Returns the names of these categories, in lower case.
    pub fn names(self) -> Vec<String> {
        self.iter_names().map(|(name, _)| name.to_lowercase()).collect()
    }
}
