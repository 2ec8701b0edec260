//! Formats the summary that `setd check` and `setd import` print about the sets that they have
//! loaded: totals, memory by *layout* (how setd stores a set), and the largest sets.

use std::fmt::Write;

use crate::formats::text::{Quoted, human_size};
use crate::keyspace::{MemoryBreakdown, SetTotals};

/// How many of the largest sets are listed.
pub const LARGEST_SETS_SHOWN: usize = 10;
/// The most bytes of a key that are shown.
const MAX_KEY_LEN: usize = 80;

/// Returns a phrase such as "3 sets with 10 members".
pub fn headline(total: SetTotals) -> String {
    let SetTotals { sets, members, .. } = total;
    let plural = |count| if count == 1 { "" } else { "s" };
    format!("{sets} set{} with {members} member{}", plural(sets), plural(members))
}

/// Returns the table of memory by layout and the table of the largest sets, each after an empty
/// line. The text is empty if there are no sets.
pub fn memory_tables(breakdown: &MemoryBreakdown<'_>) -> String {
    let mut text = String::new();
    if breakdown.total.sets == 0 {
        return text;
    }
    let total = human_size(breakdown.total.bytes);
    let _ = write!(text, "\n\nIn setd's memory, with the default settings, they take {total}:");
    let _ = write!(
        text,
        "\n{:<20}{:>12}{:>15}{:>10}{:>14}",
        "layout", "sets", "members", "memory", "bytes/member"
    );
    let mut layouts = Vec::from_iter(&breakdown.by_layout);
    layouts.sort_by_key(|(_, totals)| std::cmp::Reverse(totals.bytes));
    for (layout, &SetTotals { sets, members, bytes }) in layouts {
        let each = bytes as f64 / members as f64;
        let memory = human_size(bytes);
        let _ = write!(text, "\n{layout:<20}{sets:>12}{members:>15}{memory:>10}{each:>14.2}");
    }

    let index = human_size(breakdown.index_bytes);
    let _ = write!(text, "\nThe table of keys and their deadlines takes another {index}.");

    let _ = write!(text, "\n\nThe largest:");
    let _ =
        write!(text, "\n{:<20}{:>12}{:>15}{:>10}  key", "layout", "database", "members", "memory");
    for set in &breakdown.largest {
        let memory = human_size(set.bytes);
        let key = Quoted(&set.key[..set.key.len().min(MAX_KEY_LEN)]);
        let cut = if set.key.len() > MAX_KEY_LEN { "..." } else { "" };
        let _ = write!(
            text,
            "\n{:<20}{:>12}{:>15}{memory:>10}  {key}{cut}",
            set.layout, set.db, set.members
        );
    }
    text
}
