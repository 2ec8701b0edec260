//! Writes replies straight into a connection's buffer.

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

/// Reply bytes under construction. Types that RESP2 lacks fall back as they do in Redis.
#[derive(Debug, Default)]
pub struct Reply {
    pub bytes: Vec<u8>,
    pub protocol: Protocol,
}

impl Reply {
    pub fn new(protocol: Protocol) -> Self {
        Self { bytes: Vec::new(), protocol }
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
        items.for_each(|item| self.bulk(item));
    }

    /// A set of simple strings.
    pub fn statuses(&mut self, items: &[impl AsRef<[u8]>]) {
        self.set(items.len());
        items.iter().for_each(|item| self.status(item));
    }

    /// Text for people to read, such as INFO.
    pub fn verbatim(&mut self, text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if self.protocol == Protocol::Resp2 {
            return self.bulk(text);
        }
        push_header(&mut self.bytes, b'=', text.len() + 4);
        for part in [b"txt:", text, b"\r\n"] {
            self.bytes.extend_from_slice(part);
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
