//! The format strings of the `struct` library.

use mlua::Result;

use super::native::{Call, fail};

const MAX_INTEGER_SIZE: usize = 32;
const NATIVE_ALIGNMENT: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Signed,
    Unsigned,
    Float,
    Padding,
    /// With a size of 0, a whole string to pack, or as many bytes as the value before says.
    Chars,
    /// Ends in a zero byte.
    Text,
}

#[derive(Clone, Copy)]
pub struct Field {
    pub kind: Kind,
    pub size: usize,
    pub is_big_endian: bool,
    alignment: usize,
}

impl Field {
    /// The bytes that must come before it, if it would lie at `offset`.
    pub fn padding_at(self, offset: usize) -> usize {
        let mask = self.size.min(self.alignment).saturating_sub(1);
        if self.kind == Kind::Chars { 0 } else { (mask + 1 - (offset & mask)) & mask }
    }
}

pub struct Format<'a> {
    call: &'a Call<'a>,
    rest: &'a [u8],
    is_big_endian: bool,
    alignment: usize,
}

impl<'a> Format<'a> {
    pub fn new(call: &'a Call<'a>, text: &'a [u8]) -> Self {
        Self { call, rest: text, is_big_endian: cfg!(target_endian = "big"), alignment: 1 }
    }

    pub fn next_field(&mut self) -> Result<Option<Field>> {
        while let Some(&option @ 1..) = self.rest.split_off_first() {
            self.call.session.watchdog.step()?;
            let integer = if option.is_ascii_lowercase() { Kind::Signed } else { Kind::Unsigned };
            let (kind, size) = match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_size()?),
                b'f' => (Kind::Float, 4),
                b'd' => (Kind::Float, 8),
                b'x' => (Kind::Padding, 1),
                b'c' => (Kind::Chars, self.number_or(1)?),
                b's' => (Kind::Text, 0),
                _ => {
                    self.take_setting(option)?;
                    continue;
                }
            };
            let Self { is_big_endian, alignment, .. } = *self;
            return Ok(Some(Field { kind, size, is_big_endian, alignment }));
        }
        Ok(None)
    }

    fn take_setting(&mut self, option: u8) -> Result<()> {
        match option {
            b' ' => {}
            b'>' | b'<' => self.is_big_endian = option == b'>',
            b'!' => self.alignment = self.number_or(NATIVE_ALIGNMENT)?,
            _ => {
                let why = format!("invalid format option '{}'", option.escape_ascii());
                return Err(self.call.bad_argument(0, &why));
            }
        }
        if !self.alignment.is_power_of_two() {
            return fail(format!("alignment {} is not a power of 2", self.alignment));
        }
        Ok(())
    }

    fn integer_size(&mut self) -> Result<usize> {
        match self.number_or(4)? {
            size @ ..=MAX_INTEGER_SIZE => Ok(size),
            size => {
                fail(format!("integral size {size} is larger than limit of {MAX_INTEGER_SIZE}"))
            }
        }
    }

    fn number_or(&mut self, default: usize) -> Result<usize> {
        let len = self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count();
        let (digits, rest) = self.rest.split_at(len);
        self.rest = rest;
        match String::from_utf8_lossy(digits).parse::<i32>() {
            Ok(number) => Ok(number as usize),
            Err(_) if digits.is_empty() => Ok(default),
            Err(_) => fail("integral size overflow"),
        }
    }
}
