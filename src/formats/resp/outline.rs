//! Where the words of requests lie, so that one thread can parse what another runs.
//!
//! ```text
//! | number of words | start | end | start | end | .. | number of words | ..
//! ```

use super::reader::{Limits, Read, Reader};

/// The outline of the requests with which `input` begins, up to the first that is cut short,
/// empty, inline or wrong. `input` need not begin with a request: the outline is then of no use.
pub fn draw_outline(input: &[u8]) -> Vec<u32> {
    let mut outline = Vec::new();
    if u32::try_from(input.len()).is_err() {
        return outline;
    }
    let mut words = Vec::new();
    let mut rest = input;
    while rest.starts_with(b"*")
        && let Ok(Read::Array { len }) = Reader::default().read(rest, &Limits::TRUSTED, &mut words)
        && !words.is_empty()
    {
        outline.reserve(1 + 2 * words.len());
        outline.push(words.len() as u32);
        for word in words.drain(..) {
            let start = word.as_ptr().addr() - input.as_ptr().addr();
            outline.extend([start as u32, (start + word.len()) as u32]);
        }
        rest = &rest[len..];
    }
    outline
}

/// What is left of an outline from [`draw_outline`].
#[derive(Clone, Copy, Default)]
pub struct Outline<'a>(pub &'a [u32]);

impl Outline<'_> {
    /// Appends the words of the next request, and returns where it ends in `input`. From the first
    /// request beyond the `limits` on, the rest is left to a [`Reader`].
    #[inline(always)]
    pub fn next<'i>(
        &mut self,
        input: &'i [u8],
        limits: &Limits,
        words: &mut Vec<&'i [u8]>,
    ) -> Option<usize> {
        let (&count, rest) = std::mem::take(&mut self.0).split_first()?;
        let (bounds, rest) = rest.split_at(2 * count as usize);
        let (bounds, _) = bounds.as_chunks();
        let is_too_long = |&[start, end]: &[u32; 2]| (end - start) as usize > limits.argument_len;
        if bounds.len() > limits.arguments || bounds.iter().any(is_too_long) {
            return None;
        }
        words.extend(bounds.iter().map(|&[start, end]| &input[start as usize..end as usize]));
        self.0 = rest;
        bounds.last().map(|&[_, end]| end as usize + b"\r\n".len())
    }
}
