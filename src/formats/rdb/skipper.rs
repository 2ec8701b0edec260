//! Steps over a value by its layout.

use std::collections::BTreeMap;
use std::io::Read;

use super::Cause;
use super::foreign::Part::{
    self, All, Bytes, Counted, Elements, Length, Opcodes, Score, TemplateValues, Text,
};
use super::input::Input;

/// The number of fields in each of Redis's hash templates, by id.
pub type Templates = BTreeMap<u64, u64>;

pub struct Skipper<'a, R, P> {
    pub input: &'a mut Input<R>,
    pub templates: &'a mut Templates,
    /// Is told the offset after each element, since one value can be gigabytes long.
    pub reached: P,
}

impl<R: Read, P: FnMut(u64)> Skipper<'_, R, P> {
    /// Recurses only as deep as the layouts of `foreign` nest.
    pub fn skip(&mut self, parts: &[Part]) -> Result<(), Cause> {
        for &part in parts {
            match part {
                Length => _ = self.input.length()?,
                Text => self.input.skip_string()?,
                Bytes(len) => self.input.skip(len)?,
                Score => match self.input.byte()? {
                    // Not a number, and the two infinities.
                    253.. => {}
                    len => self.input.skip(len.into())?,
                },
                Counted(parts) => (0..self.input.length()?).try_for_each(|_| self.skip(parts))?,
                All(parts) => self.skip(parts)?,
                Opcodes => self.skip_opcodes()?,
                Elements => self.skip_elements()?,
                TemplateValues => {
                    let id = self.input.length()?;
                    let fields = *self.templates.get(&id).ok_or(Cause::UnknownTemplate(id))?;
                    self.skip_texts(fields)?;
                }
            }
        }
        (self.reached)(self.input.offset());
        Ok(())
    }

    /// Hashes that share a template store no count of their own, so that is remembered.
    pub fn skip_template(&mut self) -> Result<(), Cause> {
        let id = self.input.length()?;
        let fields = self.input.length()?;
        self.templates.insert(id, fields);
        self.skip_texts(fields)
    }

    fn skip_texts(&mut self, count: u64) -> Result<(), Cause> {
        (0..count).try_for_each(|_| self.skip(&[Text]))
    }

    fn skip_elements(&mut self) -> Result<(), Cause> {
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
                tag => return Err(Cause::UnknownArrayTag(tag)),
            };
            self.skip(&[value])?;
        }
        Ok(())
    }

    fn skip_opcodes(&mut self) -> Result<(), Cause> {
        loop {
            let part = match self.input.length()? {
                0 => return Ok(()),
                1 | 2 => Length,
                3 => Bytes(4),
                4 => Bytes(8),
                5 => Text,
                opcode => return Err(Cause::UnknownModuleOpcode(opcode)),
            };
            self.skip(&[part])?;
        }
    }
}
