//! The RESP2 and RESP3 encoder. Command handlers write their replies straight into its buffer,
//! without building a tree of values.
//!
//! An aggregate is written as a header, such as [`Reply::array`], followed by one call for each
//! element. Every line below ends with CRLF.
//!
//! ```text
//! method    RESP3                   RESP2, where it differs
//! status    +text
//! error     -CODE text
//! integer   :number
//! bulk      $length, then bytes
//! verbatim  =length, then txt:text  a bulk string
//! double    ,number                 a bulk string
//! null      _                       $-1, or *-1 for a null array
//! array     *count
//! set       ~count                  an array
//! map       %pairs                  an array of keys and values
//! push      >count                  an array
//! ```

use std::ops::Range;

use super::Producer;

/// The protocol version, which a client chooses with HELLO.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

impl Protocol {
    /// Returns the version number: 2 or 3.
    pub fn number(self) -> usize {
        2 + self as usize
    }
}

/// A buffer of encoded replies. Types that RESP2 lacks fall back to other types, as they do in
/// Redis.
#[derive(Debug, Default)]
pub struct Reply {
    pub(super) bytes: Vec<u8>,
    pub protocol: Protocol,
    /// The byte ranges of the replies that [`Self::make_provisional`] was called for.
    pub(super) provisional: Vec<Range<usize>>,
    /// The source of the rest of the last reply, if that is a streamed reply (one that is encoded
    /// in chunks as the socket takes it). Nothing more may be written to the buffer while this is
    /// set.
    producer: Option<Box<dyn Producer>>,
}

/// The position in a [`Reply`] buffer at which one reply starts.
#[derive(Clone, Copy, Debug)]
pub struct Mark(usize);

impl Reply {
    pub fn new(protocol: Protocol) -> Self {
        Self { protocol, ..Self::default() }
    }

    /// Returns a buffer that holds one error reply.
    pub fn from_error(text: impl AsRef<[u8]>) -> Self {
        let mut reply = Self::default();
        reply.error(text);
        reply
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn heap_size(&self) -> usize {
        crate::engine::runtime::memory::heap_size(&self.bytes)
    }

    pub fn reserve(&mut self, bytes: usize) {
        self.bytes.reserve(bytes);
    }

    pub fn shrink_to(&mut self, capacity: usize) {
        self.bytes.shrink_to(capacity);
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        self.provisional.clear();
        self.producer = None;
    }

    /// Returns the position at which the next reply will start.
    #[inline]
    pub fn mark(&self) -> Mark {
        Mark(self.bytes.len())
    }

    /// Returns the number of bytes written since the mark.
    #[inline]
    pub fn len_since(&self, Mark(start): Mark) -> usize {
        self.bytes.len() - start
    }

    /// Discards everything written since the mark, including a producer. This must not discard a
    /// provisional reply, because its recorded range would then point at other bytes.
    pub fn discard_since(&mut self, Mark(start): Mark) {
        self.bytes.truncate(start);
        self.producer = None;
    }

    /// Makes the current reply a streamed one. Its header must be written already, and `producer`
    /// supplies the rest.
    pub fn continue_with(&mut self, producer: Box<dyn Producer>) {
        self.producer = Some(producer);
    }

    #[inline]
    pub fn has_producer(&self) -> bool {
        self.producer.is_some()
    }

    #[inline]
    pub fn take_producer(&mut self) -> Option<Box<dyn Producer>> {
        self.producer.take()
    }

    /// Moves everything written since the mark to a new buffer. A suspended script keeps its
    /// unfinished reply this way, and restores it with [`Self::append`].
    pub fn split_off(&mut self, Mark(start): Mark) -> Self {
        Self { bytes: self.bytes.split_off(start), ..Self::new(self.protocol) }
    }

    /// Marks the reply since the mark as provisional: it acknowledges a write that is not in the
    /// AOF yet. An error replaces it if the write never gets there.
    pub fn make_provisional(&mut self, Mark(start): Mark) {
        self.provisional.push(start..self.bytes.len());
    }

    /// Makes the provisional replies final.
    pub fn confirm_provisional(&mut self) {
        self.provisional.clear();
    }

    /// Appends the bytes of `other`, which must have no provisional replies.
    pub fn append(&mut self, other: Self) {
        debug_assert!(other.provisional.is_empty());
        if self.bytes.is_empty() && other.bytes.len() > self.bytes.capacity() {
            self.bytes = other.bytes;
        } else {
            self.bytes.extend_from_slice(&other.bytes);
        }
    }

    /// Appends bytes that are already encoded as RESP, such as a part of the replication stream.
    pub fn append_encoded<'a>(&mut self, bytes: impl IntoIterator<Item = &'a u8>) {
        self.bytes.extend(bytes);
    }

    pub fn ok(&mut self) {
        self.bytes.extend_from_slice(b"+OK\r\n");
    }

    /// Writes a simple string.
    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// Writes an error. `text` starts with the error's code, such as `ERR`.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    #[inline]
    pub fn integer(&mut self, value: i64) {
        match usize::try_from(value) {
            Ok(count) => self.count(count),
            Err(_) => self.line(b':', itoa::Buffer::new().format(value).as_bytes()),
        }
    }

    /// Writes a non-negative integer.
    #[inline]
    pub fn count(&mut self, count: usize) {
        push_header(&mut self.bytes, b':', count);
    }

    /// Writes the integer 1 or 0, in both protocols.
    #[inline]
    pub fn flag(&mut self, flag: bool) {
        self.count(usize::from(flag));
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        push_bulk(&mut self.bytes, bytes.as_ref());
    }

    /// Starts a bulk string. Exactly `len` bytes must be added with [`Self::append_encoded`] before
    /// [`Self::end_bulk`].
    pub fn begin_bulk(&mut self, len: usize) {
        push_header(&mut self.bytes, b'$', len);
    }

    pub fn end_bulk(&mut self) {
        self.bytes.extend_from_slice(b"\r\n");
    }

    pub fn bulk_or_null(&mut self, bytes: Option<impl AsRef<[u8]>>) {
        match bytes {
            Some(bytes) => self.bulk(bytes),
            None => self.null(),
        }
    }

    /// Writes an array of bulk strings.
    pub fn bulk_array(
        &mut self,
        items: impl IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    ) {
        let items = items.into_iter();
        self.array(items.len());
        for item in items {
            self.bulk(item);
        }
    }

    /// Writes a set of simple strings.
    pub fn status_set(&mut self, items: &[impl AsRef<[u8]>]) {
        self.set(items.len());
        for item in items {
            self.status(item);
        }
    }

    /// Writes text for people to read, such as the output of INFO.
    pub fn verbatim(&mut self, text: impl AsRef<[u8]>) {
        self.verbatim_as(*b"txt", text.as_ref());
    }

    /// Writes a verbatim string whose three-letter `format` is, for example, `txt`.
    pub fn verbatim_as(&mut self, format: [u8; 3], text: &[u8]) {
        if self.protocol == Protocol::Resp2 {
            return self.bulk(text);
        }
        // The length includes the format and its colon.
        push_header(&mut self.bytes, b'=', text.len() + 4);
        for part in [&format[..], b":", text, b"\r\n"] {
            self.bytes.extend_from_slice(part);
        }
    }

    /// Writes a floating-point number, which must be finite.
    pub fn double(&mut self, value: f64) {
        match self.protocol {
            Protocol::Resp2 => self.bulk(value.to_string()),
            Protocol::Resp3 => self.line(b',', value.to_string().as_bytes()),
        }
    }

    pub fn null(&mut self) {
        self.bytes.extend_from_slice(self.by_protocol(b"$-1\r\n", b"_\r\n"));
    }

    pub fn null_array(&mut self) {
        self.bytes.extend_from_slice(self.by_protocol(b"*-1\r\n", b"_\r\n"));
    }

    /// Writes the header of an array. `len` elements must follow.
    pub fn array(&mut self, len: usize) {
        push_header(&mut self.bytes, b'*', len);
    }

    /// Writes the header of a set. `len` elements must follow.
    pub fn set(&mut self, len: usize) {
        let marker = self.by_protocol(b'*', b'~');
        push_header(&mut self.bytes, marker, len);
    }

    /// Writes the header of a map. `pairs` keys must follow, each with its value.
    pub fn map(&mut self, pairs: usize) {
        let (marker, len) = self.by_protocol((b'*', pairs * 2), (b'%', pairs));
        push_header(&mut self.bytes, marker, len);
    }

    /// Writes the header of a push message, such as a Pub/Sub message. `len` elements must follow.
    pub fn push_message(&mut self, len: usize) {
        let marker = self.by_protocol(b'*', b'>');
        push_header(&mut self.bytes, marker, len);
    }

    /// Writes a one-line reply of the type that `marker` names. Line breaks in `text` become
    /// spaces, so that text from a user cannot forge another reply.
    pub fn line(&mut self, marker: u8, text: &[u8]) {
        let unbroken = |&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte };
        self.bytes.push(marker);
        self.bytes.extend(text.iter().map(unbroken));
        self.bytes.extend_from_slice(b"\r\n");
    }

    fn by_protocol<T>(&self, resp2: T, resp3: T) -> T {
        match self.protocol {
            Protocol::Resp2 => resp2,
            Protocol::Resp3 => resp3,
        }
    }
}

/// Appends the line `<marker><number>\r\n`.
#[inline]
pub fn push_header(out: &mut Vec<u8>, marker: u8, number: usize) {
    let digit = |value: usize| b'0' + value as u8;
    match number {
        0..10 => out.extend_from_slice(&[marker, digit(number), b'\r', b'\n']),
        10..100 => {
            out.extend_from_slice(&[marker, digit(number / 10), digit(number % 10), b'\r', b'\n']);
        }
        _ => push_long_header(out, marker, number),
    }
}

fn push_long_header(out: &mut Vec<u8>, marker: u8, number: usize) {
    out.push(marker);
    out.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    out.extend_from_slice(b"\r\n");
}

/// Appends `bytes` as a bulk string.
#[inline]
pub fn push_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    const MAX_SHORT_LEN: usize = 32;
    const MAX_ENCODED_LEN: usize = "$32\r\n".len() + MAX_SHORT_LEN + "\r\n".len();
    let start = out.len();
    if bytes.len() > MAX_SHORT_LEN || out.capacity() - start < MAX_ENCODED_LEN {
        return push_any_bulk(out, bytes);
    }
    // The fast path checks the capacity once, and makes no call to `memcpy`.
    out.extend_from_slice(&[0; MAX_ENCODED_LEN]);
    let buffer = &mut out[start..][..MAX_ENCODED_LEN];
    let len = bytes.len() as u8;
    let header_len = if len < 10 {
        buffer[..4].copy_from_slice(&[b'$', b'0' + len, b'\r', b'\n']);
        4
    } else {
        buffer[..5].copy_from_slice(&[b'$', b'0' + len / 10, b'0' + len % 10, b'\r', b'\n']);
        5
    };
    crate::engine::runtime::memory::copy_short(&mut buffer[header_len..], bytes);
    let end = header_len + bytes.len();
    buffer[end..end + 2].copy_from_slice(b"\r\n");
    out.truncate(start + end + 2);
}

/// The general path of [`push_bulk`], for a long string or a nearly full buffer.
#[inline(never)]
fn push_any_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    push_header(out, b'$', bytes.len());
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}

/// Appends a request as a client sends it: an array of bulk strings.
pub fn encode_request(out: &mut Vec<u8>, arguments: &[impl AsRef<[u8]>]) {
    push_header(out, b'*', arguments.len());
    for argument in arguments {
        push_bulk(out, argument.as_ref());
    }
}
