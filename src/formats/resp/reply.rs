//! Writes replies straight into a connection's buffer.

use std::ops::Range;

use super::Producer;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

impl Protocol {
    pub fn number(self) -> usize {
        2 + self as usize
    }
}

/// Replies under construction. Types that RESP2 lacks fall back as they do in Redis.
#[derive(Debug, Default)]
pub struct Reply {
    pub(super) bytes: Vec<u8>,
    pub protocol: Protocol,
    /// Where the replies lie that [`Self::make_provisional`] was called for.
    pub(super) provisional: Vec<Range<usize>>,
    /// The rest of the last reply. Nothing may be written behind it.
    producer: Option<Box<dyn Producer>>,
}

/// The start of one reply.
#[derive(Clone, Copy, Debug)]
pub struct Mark(usize);

impl Reply {
    pub fn new(protocol: Protocol) -> Self {
        Self { protocol, ..Self::default() }
    }

    pub fn of_error(text: impl AsRef<[u8]>) -> Self {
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

    /// Where the next reply will start.
    #[inline]
    pub fn mark(&self) -> Mark {
        Mark(self.bytes.len())
    }

    #[inline]
    pub fn len_since(&self, Mark(start): Mark) -> usize {
        self.bytes.len() - start
    }

    /// Drops the reply that is being written.
    pub fn take_back(&mut self, Mark(start): Mark) {
        self.bytes.truncate(start);
        self.producer = None;
    }

    /// The reply that is being written has its header, and gets its rest from `producer`.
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

    /// Moves out the reply that is being written, to be finished after an [`Self::append`].
    pub fn set_aside(&mut self, Mark(start): Mark) -> Self {
        Self { bytes: self.bytes.split_off(start), ..Self::new(self.protocol) }
    }

    /// Says that the last reply vouches for a write that is not on disk yet, so that an error can
    /// take its place if the write never gets there.
    pub fn make_provisional(&mut self, Mark(start): Mark) {
        self.provisional.push(start..self.bytes.len());
    }

    /// Lets the provisional replies stand.
    pub fn confirm(&mut self) {
        self.provisional.clear();
    }

    pub fn append(&mut self, other: Self) {
        debug_assert!(other.provisional.is_empty());
        if self.bytes.is_empty() && other.bytes.len() > self.bytes.capacity() {
            self.bytes = other.bytes;
        } else {
            self.bytes.extend_from_slice(&other.bytes);
        }
    }

    /// Bytes that are RESP already, such as a part of the replication stream.
    pub fn encoded<'a>(&mut self, bytes: impl IntoIterator<Item = &'a u8>) {
        self.bytes.extend(bytes);
    }

    pub fn ok(&mut self) {
        self.bytes.extend_from_slice(b"+OK\r\n");
    }

    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// `text` starts with its code, such as `ERR`.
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

    #[inline]
    pub fn count(&mut self, count: usize) {
        push_header(&mut self.bytes, b':', count);
    }

    /// 1 or 0, in both protocols.
    #[inline]
    pub fn flag(&mut self, flag: bool) {
        self.count(usize::from(flag));
    }

    #[inline]
    pub fn bulk(&mut self, bytes: impl AsRef<[u8]>) {
        push_bulk(&mut self.bytes, bytes.as_ref());
    }

    /// So many bytes must be [`Self::encoded`] before [`Self::end_bulk`].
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

    /// An array of bulk strings.
    pub fn bulks(
        &mut self,
        items: impl IntoIterator<Item: AsRef<[u8]>, IntoIter: ExactSizeIterator>,
    ) {
        let items = items.into_iter();
        self.array(items.len());
        for item in items {
            self.bulk(item);
        }
    }

    /// A set of simple strings.
    pub fn statuses(&mut self, items: &[impl AsRef<[u8]>]) {
        self.set(items.len());
        for item in items {
            self.status(item);
        }
    }

    /// Text for people to read, such as INFO.
    pub fn verbatim(&mut self, text: impl AsRef<[u8]>) {
        self.verbatim_as(*b"txt", text.as_ref());
    }

    pub fn verbatim_as(&mut self, format: [u8; 3], text: &[u8]) {
        if self.protocol == Protocol::Resp2 {
            return self.bulk(text);
        }
        push_header(&mut self.bytes, b'=', text.len() + 4);
        for part in [&format[..], b":", text, b"\r\n"] {
            self.bytes.extend_from_slice(part);
        }
    }

    /// `value` is finite.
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

    pub fn array(&mut self, len: usize) {
        push_header(&mut self.bytes, b'*', len);
    }

    pub fn set(&mut self, len: usize) {
        let marker = self.by_protocol(b'*', b'~');
        push_header(&mut self.bytes, marker, len);
    }

    pub fn map(&mut self, pairs: usize) {
        let (marker, len) = self.by_protocol((b'*', pairs * 2), (b'%', pairs));
        push_header(&mut self.bytes, marker, len);
    }

    pub fn push(&mut self, len: usize) {
        let marker = self.by_protocol(b'*', b'>');
        push_header(&mut self.bytes, marker, len);
    }

    /// A one-line type. Line breaks become spaces, so that users' text cannot forge a reply.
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

#[inline]
pub fn push_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    const SHORT: usize = 32;
    const ROOM: usize = "$32\r\n".len() + SHORT + "\r\n".len();
    let start = out.len();
    if bytes.len() > SHORT || out.capacity() - start < ROOM {
        return push_any_bulk(out, bytes);
    }
    // One check of the room, and no call into the C library.
    out.extend_from_slice(&[0; ROOM]);
    let room = &mut out[start..][..ROOM];
    let len = bytes.len() as u8;
    let header = if len < 10 {
        room[..4].copy_from_slice(&[b'$', b'0' + len, b'\r', b'\n']);
        4
    } else {
        room[..5].copy_from_slice(&[b'$', b'0' + len / 10, b'0' + len % 10, b'\r', b'\n']);
        5
    };
    crate::engine::runtime::memory::copy_short(&mut room[header..], bytes);
    let end = header + bytes.len();
    room[end..end + 2].copy_from_slice(b"\r\n");
    out.truncate(start + end + 2);
}

#[inline(never)]
fn push_any_bulk(out: &mut Vec<u8>, bytes: &[u8]) {
    push_header(out, b'$', bytes.len());
    out.extend_from_slice(bytes);
    out.extend_from_slice(b"\r\n");
}

/// Appends a request as a client sends it.
pub fn encode_request(out: &mut Vec<u8>, arguments: &[impl AsRef<[u8]>]) {
    push_header(out, b'*', arguments.len());
    for argument in arguments {
        push_bulk(out, argument.as_ref());
    }
}
