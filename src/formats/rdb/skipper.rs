//! Skips an RDB value of a type that setd does not store, such as a hash or a stream.
//!
//! An RDB record does not state its length, so the reader must parse a value to find its end. The
//! sibling module `foreign` describes the bytes of each such type as a list of [`ValuePart`]s, and
//! this file is the interpreter of those lists. Nothing is decompressed or kept in memory.

use std::collections::BTreeMap;
use std::io::Read;

use super::RdbErrorCause;
use super::foreign::ValuePart::{
    self, Bytes, Length, ModuleValues, RedisArray, Repeated, Score, Sequence, TemplateValues, Text,
};
use super::input::RdbInput;

/// Maps the id of each of Redis's hash templates to its number of fields. A template is a list of
/// field names that several hashes share.
pub type Templates = BTreeMap<u64, u64>;

/// The tags that give the type of each element in a value of Redis's array type.
mod array_tag {
    pub const STRING: u64 = 0;
    pub const INTEGER: u64 = 1;
    pub const DOUBLE: u64 = 2;
    pub const SHORT_STRING: u64 = 3;
}

/// The opcodes that give the type of each value that a Redis module has saved.
mod module_opcode {
    pub const END: u64 = 0;
    pub const SIGNED: u64 = 1;
    pub const UNSIGNED: u64 = 2;
    pub const FLOAT: u64 = 3;
    pub const DOUBLE: u64 = 4;
    pub const STRING: u64 = 5;
}

/// The parts of the reader's state that skipping a value needs.
pub struct Skipper<'a, R, P> {
    pub input: &'a mut RdbInput<R>,
    pub templates: &'a mut Templates,
    /// Called with the input offset after each element, since one value can be gigabytes long.
    pub on_progress: P,
}

impl<R: Read, P: FnMut(u64)> Skipper<'_, R, P> {
    /// Consumes the bytes that `parts` describe. The recursion is only as deep as the descriptions
    /// in `foreign` nest, whatever the input is.
    pub fn skip(&mut self, parts: &[ValuePart]) -> Result<(), RdbErrorCause> {
        for &part in parts {
            match part {
                Length => _ = self.input.length()?,
                Text => self.input.skip_string()?,
                Bytes(len) => self.input.skip(len)?,
                Score => match self.input.byte()? {
                    // The length bytes 253, 254 and 255 stand for NaN and the two infinities, and
                    // no text follows.
                    253.. => {}
                    len => self.input.skip(len.into())?,
                },
                Repeated(parts) => (0..self.input.length()?).try_for_each(|_| self.skip(parts))?,
                Sequence(parts) => self.skip(parts)?,
                ModuleValues => self.skip_module_values()?,
                RedisArray => self.skip_array()?,
                TemplateValues => {
                    let id = self.input.length()?;
                    let fields =
                        *self.templates.get(&id).ok_or(RdbErrorCause::UnknownTemplate(id))?;
                    self.skip_texts(fields)?;
                }
            }
        }
        (self.on_progress)(self.input.offset());
        Ok(())
    }

    /// Skips the definition of a hash template, and remembers its number of fields, because the
    /// hashes that use it store no count of their own.
    pub fn skip_template(&mut self) -> Result<(), RdbErrorCause> {
        let id = self.input.length()?;
        let fields = self.input.length()?;
        self.templates.insert(id, fields);
        self.skip_texts(fields)
    }

    fn skip_texts(&mut self, count: u64) -> Result<(), RdbErrorCause> {
        (0..count).try_for_each(|_| self.skip(&[Text]))
    }

    /// Skips a value of Redis's array data type, a sparse map from indexes to values (ARSET).
    ///
    /// ```text
    /// | count | has cursor | cursor, if so | index, tag, value | index, tag, value | .. |
    /// ```
    ///
    /// The cursor records where ARINSERT goes on appending.
    fn skip_array(&mut self) -> Result<(), RdbErrorCause> {
        let count = self.input.length()?;
        let has_cursor = self.input.length()? != 0;
        if has_cursor {
            self.skip(&[Length])?;
        }
        for _ in 0..count {
            // The element's index.
            self.skip(&[Length])?;
            let value = match self.input.length()? {
                array_tag::STRING | array_tag::SHORT_STRING => Text,
                array_tag::INTEGER | array_tag::DOUBLE => Bytes(8),
                tag => return Err(RdbErrorCause::UnknownArrayTag(tag)),
            };
            self.skip(&[value])?;
        }
        Ok(())
    }

    /// Skips a module's values, up to and including the opcode that ends them.
    fn skip_module_values(&mut self) -> Result<(), RdbErrorCause> {
        loop {
            let part = match self.input.length()? {
                module_opcode::END => return Ok(()),
                module_opcode::SIGNED | module_opcode::UNSIGNED => Length,
                module_opcode::FLOAT => Bytes(4),
                module_opcode::DOUBLE => Bytes(8),
                module_opcode::STRING => Text,
                opcode => return Err(RdbErrorCause::UnknownModuleOpcode(opcode)),
            };
            self.skip(&[part])?;
        }
    }
}
