//! Parses the arguments `expression numkeys key...`, with which `SQUERY` and its family begin.

use super::algebra::split_keys;
use super::evaluation::KeyQuery;
use crate::commands::common::{Error, Options, Words};
use crate::engine::expression::Expression;

/// The expression and the keys of a query command.
pub struct ParsedQuery<'a> {
    /// The simplified expression, whose operands are positions in `sources`.
    expression: Expression,
    pub sources: DistinctKeys<'a>,
    /// The request's keys after the highest-numbered one that the expression uses. `SQUERYFACETS`
    /// counts the result's members in each of them, and the other commands ignore them.
    pub further_keys: Words<'a>,
}

/// The keys that a query reads, each once, in the order of their first mention.
#[derive(Default)]
pub struct DistinctKeys<'a> {
    keys: Vec<&'a [u8]>,
    positions: ahash::HashMap<&'a [u8], usize>,
}

impl<'a> DistinctKeys<'a> {
    /// Returns the position of the key, which is added if it is new.
    pub fn position_of(&mut self, key: &'a [u8]) -> usize {
        *self.positions.entry(key).or_insert_with(|| {
            self.keys.push(key);
            self.keys.len() - 1
        })
    }
}

impl<'a> ParsedQuery<'a> {
    /// Returns the query, and the options that follow its keys.
    pub fn parse(words: Words<'a>) -> Result<(Self, Options<'a>), Error> {
        let (keys, options) = split_keys(&words[1..])?;
        let expression = Expression::parse(words[0], keys.len()).map_err(Error::of)?;
        let (named, further_keys) = keys.split_at(expression.operands_needed());
        let mut sources = DistinctKeys::default();
        // Each operand's position is cached, so that a long key with many mentions is hashed once.
        let mut positions = vec![None; named.len()];
        let expression = expression.simplified(&mut |operand| {
            *positions[operand].get_or_insert_with(|| sources.position_of(named[operand]))
        });
        Ok((Self { expression, sources, further_keys }, options))
    }

    /// The query in the form that can be run.
    pub fn as_key_query(&self) -> KeyQuery<'_> {
        KeyQuery { expression: &self.expression, keys: &self.sources.keys }
    }
}
