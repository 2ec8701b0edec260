//! SCAN, SSCAN and KEYS.

use super::arguments::{Options, is};
use super::{Context, Error, Outcome, Words};
use crate::resp::Reply;
use crate::text::Glob;

/// Collects the names that pass a request's filters, since their number has to come first.
struct Page<'a> {
    pattern: Option<Glob<'a>>,
    count: usize,
    wants_sets: bool,
    found: usize,
    names: Reply,
}

impl<'a> Page<'a> {
    fn parse(options: Words<'a>, takes_type: bool) -> Result<Self, Error> {
        let mut page =
            Self { pattern: None, count: 10, wants_sets: true, found: 0, names: Reply::default() };
        let mut options = Options(options);
        while let Some(option) = options.keyword() {
            match option.bytes() {
                b"match" => page.pattern = Some(Glob(options.value()?)),
                b"count" => {
                    page.count = usize::try_from(options.integer()?)
                        .ok()
                        .filter(|&count| count > 0)
                        .ok_or(Error::Syntax)?
                }
                b"type" if takes_type => page.wants_sets = is(options.value()?, "set"),
                _ => return Err(Error::Syntax),
            }
        }
        Ok(page)
    }

    fn offer(&mut self, name: &[u8]) {
        if self.wants_sets
            && self.pattern.is_none_or(|pattern| pattern.0 == b"*" || pattern.matches(name))
        {
            self.names.bulk(name);
            self.found += 1;
        }
    }

    fn write(mut self, reply: &mut Reply, cursor: Option<u64>) -> Outcome {
        if let Some(cursor) = cursor {
            reply.array(2);
            reply.bulk(itoa::Buffer::new().format(cursor));
        }
        reply.array(self.found);
        reply.bytes.append(&mut self.names.bytes);
        Ok(())
    }
}

/// As C's `strtoul` reads one.
fn cursor(word: &[u8]) -> Result<u64, Error> {
    let parse = |digits: &[u8]| std::str::from_utf8(digits).ok()?.parse::<u64>().ok();
    let cursor = match word {
        [] => Some(0),
        [b'-', digits @ ..] => parse(digits).map(u64::wrapping_neg),
        digits => parse(digits),
    };
    cursor.ok_or(Error::Plain("invalid cursor"))
}

pub fn keys(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let (cursor, mut page) = (cursor(words[1])?, Page::parse(&words[2..], true)?);
    let next =
        context.instance.keyspace.scan(context.db, cursor, page.count, |key| page.offer(key));
    page.write(context.reply, Some(next))
}

pub fn all_keys(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut page = Page { pattern: Some(Glob(words[1])), ..Page::parse(&[], false)? };
    context.instance.keyspace.scan(context.db, 0, usize::MAX, |key| page.offer(key));
    page.write(context.reply, None)
}

pub fn members(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let cursor = cursor(words[2])?;
    let set = context.instance.keyspace.read(context.db, words[1]);
    // Redis does not look at the options if there is no key.
    let mut page = Page::parse(if set.stored().is_empty() { &[] } else { &words[3..] }, false)?;
    let next = set.scan(cursor, page.count, |member| member.with_bytes(|name| page.offer(name)));
    page.write(context.reply, Some(next))
}
