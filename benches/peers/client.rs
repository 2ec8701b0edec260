//! The benchmark's RESP2 client, which does as little as possible while it is timed: requests and
//! their expected replies are encoded beforehand, and replies are compared as bytes.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Ipv4Addr, Shutdown, TcpStream};
use std::thread;
use std::time::{Duration, Instant};

use setd::internal::{encode_request, push_bulk, push_header};

use crate::failure::{Failure, Result, check};
use crate::procfs::field;
use crate::shape::Shape;

pub const TIMEOUT: Duration = Duration::from_secs(120);
/// Requests up to this size fit in the socket's buffers, and need no thread to write them.
const WRITTEN_AT_ONCE: usize = 32 * 1024;

/// Requests, with the replies that the model expects.
#[derive(Default)]
pub struct Pipeline {
    requests: Vec<u8>,
    replies: Vec<u8>,
}

impl Pipeline {
    pub fn of(words: &[&str], answer: usize) -> Self {
        let mut pipeline = Self::default();
        pipeline.push(words, answer);
        pipeline
    }

    pub fn push(&mut self, words: &[&str], answer: usize) {
        encode_request(&mut self.requests, words);
        push_header(&mut self.replies, b':', answer);
    }

    /// Appends a command whose expected `reply` is given as RESP bytes, because it is not an
    /// integer.
    pub fn push_expecting(&mut self, words: &[&str], reply: &[u8]) {
        encode_request(&mut self.requests, words);
        self.replies.extend_from_slice(reply);
    }

    /// Appends a command made of `words` and the members for `ids`, which must reply with `answer`.
    pub fn push_members(&mut self, words: &[&str], shape: Shape, ids: &[u64], answer: usize) {
        push_header(&mut self.requests, b'*', words.len() + ids.len());
        words.iter().for_each(|word| push_bulk(&mut self.requests, word.as_bytes()));
        shape.spell(ids, |member| push_bulk(&mut self.requests, member));
        push_header(&mut self.replies, b':', answer);
    }

    pub fn bytes(&self) -> usize {
        self.requests.len()
    }
}

pub struct Client(BufReader<TcpStream>);

impl Client {
    pub fn connect(port: u16) -> Result<Self> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, port))?;
        stream.set_nodelay(true)?;
        // Closed sockets would otherwise hold their ports for a minute, and a run would use up all.
        socket2::SockRef::from(&stream).set_linger(Some(Duration::ZERO))?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        Ok(Self(BufReader::with_capacity(16 * 1024, stream)))
    }

    /// Sends `pipeline` and checks its replies. Returns the seconds from the first byte sent to the
    /// last reply.
    pub fn run(&mut self, pipeline: &Pipeline) -> Result<f64> {
        let started = Instant::now();
        if pipeline.bytes() <= WRITTEN_AT_ONCE {
            self.0.get_mut().write_all(&pipeline.requests)?;
            self.receive(pipeline)?;
            return Ok(started.elapsed().as_secs_f64());
        }
        let mut stream = self.0.get_ref().try_clone()?;
        thread::scope(|scope| {
            // A failed write shows as a missing reply.
            scope.spawn(move || stream.write_all(&pipeline.requests));
            // Closing the socket frees the writer.
            self.receive(pipeline)
                .inspect_err(|_| _ = self.0.get_ref().shutdown(Shutdown::Both))?;
            Ok(started.elapsed().as_secs_f64())
        })
    }

    /// Runs and empties a pipeline that is being filled, once it holds 256 KiB.
    pub fn run_if_full(&mut self, pipeline: &mut Pipeline) -> Result {
        if pipeline.bytes() >= 256 * 1024 {
            self.run(&std::mem::take(pipeline))?;
        }
        Ok(())
    }

    fn receive(&mut self, pipeline: &Pipeline) -> Result {
        let mut expected = &pipeline.replies[..];
        while !expected.is_empty() {
            let got = self.0.fill_buf()?;
            if got.is_empty() {
                return Err(closed());
            }
            if !expected.starts_with(got) {
                let same = expected.iter().zip(got).take_while(|(a, b)| a == b).count();
                let what = format!("in the pipeline that starts {:?}", excerpt(&pipeline.requests));
                return Err(Failure::wrong(
                    &what,
                    excerpt(&expected[same..]),
                    excerpt(&got[same..]),
                ));
            }
            let len = got.len();
            expected = &expected[len..];
            self.0.consume(len);
        }
        Ok(())
    }

    pub fn send<'a>(
        &mut self,
        commands: impl IntoIterator<Item = impl AsRef<[&'a str]>>,
    ) -> Result {
        let mut requests = Vec::new();
        commands.into_iter().for_each(|words| encode_request(&mut requests, words.as_ref()));
        self.send_encoded(&requests)
    }

    pub fn send_encoded(&mut self, requests: &[u8]) -> Result {
        Ok(self.0.get_mut().write_all(requests)?)
    }

    /// Runs a command whose reply is one line, and returns that line.
    pub fn call(&mut self, words: &[&str]) -> Result<String> {
        self.send([words])?;
        read_line(&mut self.0)
    }

    /// Runs a command whose one-line reply is known, and returns the seconds that it took.
    pub fn expect(&mut self, words: &[&str], reply: &str) -> Result<f64> {
        let started = Instant::now();
        let got = self.call(words)?;
        let seconds = started.elapsed().as_secs_f64();
        check(&words.join(" "), reply, &got).map(|()| seconds)
    }

    pub fn info(&mut self, section: &str) -> Result<String> {
        self.send([["INFO", section]])?;
        let mut text = Vec::new();
        read_bulk(&mut self.0, &mut text)?;
        Ok(String::from_utf8_lossy(&text).into_owned())
    }

    pub fn info_number(&mut self, name: &str) -> Result<f64> {
        let number = field(&self.info("default")?, name).and_then(|value| value.parse().ok());
        number.ok_or_else(|| Failure::Setup(format!("INFO has no number for {name}")))
    }

    /// Returns the stream of replies to the requests that `send` sent.
    pub fn replies(&mut self) -> &mut impl BufRead {
        &mut self.0
    }

    /// Runs a command and fills `reply` with its unparsed reply. Returns the seconds from the
    /// request to the reply's end.
    pub fn fetch(&mut self, words: &[&str], reply: &mut [u8]) -> Result<f64> {
        let started = Instant::now();
        self.send([words])?;
        let start = self.0.fill_buf()?;
        if !start.starts_with(b"*") {
            return Err(Failure::wrong(words[0], "an array", excerpt(start)));
        }
        self.0.read_exact(reply)?;
        Ok(started.elapsed().as_secs_f64())
    }
}

pub fn read_array(input: &mut impl BufRead, mut visit: impl FnMut(&[u8])) -> Result {
    let mut member = Vec::new();
    for _ in 0..read_length(input, b'*', &mut member)? {
        read_bulk(input, &mut member)?;
        visit(&member);
    }
    Ok(())
}

pub fn read_bulk(input: &mut impl BufRead, bytes: &mut Vec<u8>) -> Result {
    let len = read_length(input, b'$', bytes)?;
    bytes.resize(len + 2, 0);
    input.read_exact(bytes)?;
    if !bytes.ends_with(b"\r\n") {
        return Err(Failure::wrong("a string's end", "\r\n", excerpt(&bytes[len..])));
    }
    bytes.truncate(len);
    Ok(())
}

fn read_length(input: &mut impl BufRead, marker: u8, line: &mut Vec<u8>) -> Result<usize> {
    line.clear();
    input.read_until(b'\n', line)?;
    let digits = line.strip_prefix(&[marker]).and_then(|rest| str::from_utf8(rest).ok());
    let length = digits.and_then(|digits| digits.trim_end().parse::<u32>().ok());
    let wrong = || Failure::wrong("a length", char::from(marker), excerpt(line));
    length.map(|length| length as usize).ok_or_else(wrong)
}

fn read_line(input: &mut impl BufRead) -> Result<String> {
    let mut line = String::new();
    input.read_line(&mut line)?;
    line.strip_suffix("\r\n").map(String::from).ok_or_else(closed)
}

fn closed() -> Failure {
    io::Error::new(io::ErrorKind::UnexpectedEof, "the server closed the connection").into()
}

fn excerpt(bytes: &[u8]) -> String {
    String::from_utf8_lossy(&bytes[..bytes.len().min(48)]).replace("\r\n", " ")
}
