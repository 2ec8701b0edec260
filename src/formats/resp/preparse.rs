//! Pre-parses requests on an I/O thread, so that the executor need not parse them again.
//!
//! Slices that borrow from a buffer cannot be sent to another thread along with it. So the result
//! is a flat list of `u32`, which gives each request's number of words and the byte offsets of each
//! word in the buffer:
//!
//! ```text
//! | number of words | start | end | start | end | .. | number of words | start | end | ..
//! |<------------------ first request --------------->|<-------- second request -------- ..
//! ```

use super::reader::{Limits, ReadOutcome, RequestReader};

/// Returns the word offsets of the requests at the start of `input`, up to the first request that
/// is incomplete, empty, inline or malformed.
///
/// `input` may begin in the middle of a request. The result is then meaningless, and the caller
/// must not use it.
pub fn preparse_requests(input: &[u8]) -> Vec<u32> {
    let mut offsets = Vec::new();
    if u32::try_from(input.len()).is_err() {
        return offsets;
    }
    let mut words = Vec::new();
    let mut rest = input;
    while rest.starts_with(b"*")
        && let Ok(ReadOutcome::Array { len }) =
            RequestReader::default().read(rest, &Limits::TRUSTED, &mut words)
        && !words.is_empty()
    {
        offsets.reserve(1 + 2 * words.len());
        offsets.push(words.len() as u32);
        for word in words.drain(..) {
            let start = word.as_ptr().addr() - input.as_ptr().addr();
            offsets.extend([start as u32, (start + word.len()) as u32]);
        }
        rest = &rest[len..];
    }
    offsets
}

/// A cursor over the result of [`preparse_requests`]. It holds the part that is still unread.
#[derive(Clone, Copy, Default)]
pub struct PreparsedRequests<'a>(pub &'a [u32]);

impl PreparsedRequests<'_> {
    /// Appends the words of the next request to `words`, and returns the offset in `input` at which
    /// the request ends. `input` must be the bytes that were pre-parsed.
    ///
    /// Returns `None` if no request is left. A request that exceeds `limits` also gives `None` and
    /// empties the cursor, so that a [`RequestReader`] parses the rest and reports the error.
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
