//! Skips an RDB value that is not a set, by interpreting its description from `foreign`.
//!
//! An RDB record does not state its length, so the reader must parse a value to find its end.
//! Nothing is decompressed or kept in memory.

use std::collections::BTreeMap;
use std::io::Read;

use super::RdbErrorCause;
use super::foreign::ValuePart::{
    self, Bytes, Elements, Length, Opcodes, Repeated, Score, Sequence, TemplateValues, Text,
};
use super::input::RdbInput;

/// Maps the id of each of Redis's hash templates to its number of fields. A template is a list of
/// field names that several hashes share.
pub type Templates = BTreeMap<u64, u64>;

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
                    // These three bytes stand for NaN and the two infinities, and no text follows.
                    253.. => {}
                    len => self.input.skip(len.into())?,
                },
                Repeated(parts) => (0..self.input.length()?).try_for_each(|_| self.skip(parts))?,
                Sequence(parts) => self.skip(parts)?,
                Opcodes => self.skip_opcodes()?,
                Elements => self.skip_elements()?,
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

    /// Skips the body of an array.
    fn skip_elements(&mut self) -> Result<(), RdbErrorCause> {
        let count = self.input.length()?;
        let has_insert_position = self.input.length()? != 0;
        if has_insert_position {
            self.skip(&[Length])?;
        }
        for _ in 0..count {
            self.skip(&[Length])?;
            let value = match self.input.length()? {
                0 | 3 => Text,
                1 | 2 => Bytes(8),
                tag => return Err(RdbErrorCause::UnknownArrayTag(tag)),
            };
            self.skip(&[value])?;
        }
        Ok(())
    }

    /// Skips a module's values, up to and including the opcode 0.
    fn skip_opcodes(&mut self) -> Result<(), RdbErrorCause> {
        loop {
            let part = match self.input.length()? {
                0 => return Ok(()),
                1 | 2 => Length,
                3 => Bytes(4),
                4 => Bytes(8),
                5 => Text,
                opcode => return Err(RdbErrorCause::UnknownModuleOpcode(opcode)),
            };
            self.skip(&[part])?;
        }
    }
}
