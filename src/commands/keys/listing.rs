//! The handlers that count and list the keys of a database: DBSIZE, SCAN and KEYS.

use crate::commands::common::{Outcome, ScanPage, Words, parse_cursor};
use crate::commands::dispatch::DataContext;

/// `DBSIZE`
pub fn count(context: &mut DataContext<'_>, _: Words<'_>) -> Outcome {
    let count = context.keyspace.count_keys(context.db);
    context.reply_count(count)
}

/// `SCAN cursor [MATCH pattern] [COUNT count] [TYPE type]`
pub fn scan(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let cursor = parse_cursor(words[1])?;
    let mut page = ScanPage::parse_scan(&words[2..])?;
    let next = context.keyspace.scan(context.db, cursor, page.count, |key| page.offer(key));
    page.write(context.reply, Some(next))
}

/// `KEYS pattern`
pub fn all(context: &mut DataContext<'_>, words: Words<'_>) -> Outcome {
    let mut page = ScanPage::matching(words[1])?;
    // One scan from cursor 0, without a limit, visits every key.
    context.keyspace.scan(context.db, 0, usize::MAX, |key| page.offer(key));
    page.write(context.reply, None)
}
