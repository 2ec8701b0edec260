//! What SCAN, SSCAN and KEYS share: the cursor, the MATCH, COUNT and TYPE options, and the reply.

use super::arguments::{Options, Words, is};
use super::error::{Error, Outcome};
use crate::formats::resp::Reply;
use crate::formats::text::Glob;

/// The options and the results of one call of a scan. Matching names are buffered here, because the
/// reply has to state their number first.
pub struct ScanPage<'a> {
    pattern: Option<Glob<'a>>,
    /// The COUNT option: about how many names to visit.
    pub count: usize,
    /// False if TYPE names another type than `set`, so that no key matches.
    wants_sets: bool,
    /// The number of names in `names`.
    found: usize,
    names: Reply,
}

impl<'a> ScanPage<'a> {
    /// Parses the options after the cursor of SCAN.
    pub fn parse_scan(options: Words<'a>) -> Result<Self, Error> {
        Self::parse(options, true)
    }

    /// Parses the options after the cursor of SSCAN, which has no TYPE.
    pub fn parse_sscan(options: Words<'a>) -> Result<Self, Error> {
        Self::parse(options, false)
    }

    fn parse(options: Words<'a>, takes_type: bool) -> Result<Self, Error> {
        let mut page =
            Self { pattern: None, count: 10, wants_sets: true, found: 0, names: Reply::default() };
        let mut options = Options(options);
        while let Some(option) = options.keyword() {
            match option.bytes() {
                b"match" => page.pattern = Some(Glob(options.value()?)),
                b"count" => {
                    page.count = usize::try_from(options.integer()?).unwrap_or(0);
                    if page.count == 0 {
                        return Err(Error::Syntax);
                    }
                }
                b"type" if takes_type => page.wants_sets = is(options.value()?, "set"),
                _ => return Err(Error::Syntax),
            }
        }
        Ok(page)
    }

    /// A page that filters only by `pattern`, for KEYS.
    pub fn matching(pattern: &'a [u8]) -> Result<Self, Error> {
        Ok(Self { pattern: Some(Glob(pattern)), ..Self::parse_sscan(&[])? })
    }

    /// The MATCH pattern, or `None` if every name matches.
    pub fn pattern(&self) -> Option<&'a [u8]> {
        self.pattern.map(|pattern| pattern.0).filter(|&pattern| pattern != b"*")
    }

    /// Adds `name` to the page if it passes the filters.
    pub fn offer(&mut self, name: &[u8]) {
        if self.wants_sets && self.pattern().is_none_or(|pattern| Glob(pattern).matches(name)) {
            self.names.bulk(name);
            self.found += 1;
        }
    }

    /// Writes the reply. `cursor` is the next cursor, or `None` for the plain list of KEYS.
    pub fn write(self, reply: &mut Reply, cursor: Option<u64>) -> Outcome {
        Self::write_head(reply, cursor, self.found);
        reply.append(self.names);
        Ok(())
    }

    /// Writes the part of the reply before the names: the cursor, if any, and the number of names.
    pub fn write_head(reply: &mut Reply, cursor: Option<u64>, names: usize) {
        if let Some(cursor) = cursor {
            reply.array(2);
            reply.bulk(itoa::Buffer::new().format(cursor));
        }
        reply.array(names);
    }
}

/// Parses a cursor as C's `strtoul` does, which Redis uses: an empty word is 0, and a negative
/// number wraps around.
pub fn parse_cursor(word: &[u8]) -> Result<u64, Error> {
    let parse = |digits: &[u8]| std::str::from_utf8(digits).ok()?.parse::<u64>().ok();
    let cursor = match word {
        [] => Some(0),
        // `parse` accepts a leading plus, which would be a second sign here.
        [b'-', b'+', ..] => None,
        [b'-', digits @ ..] => parse(digits).map(u64::wrapping_neg),
        digits => parse(digits),
    };
    cursor.ok_or(Error::Plain("invalid cursor"))
}
