//! Tests of RESP: the request reader, the reply writer and the queue of output chunks.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rand::prelude::*;
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use redis_protocol::resp2::{decode::decode, encode::encode, types::OwnedFrame};

use super::{
    ChunkQueue, Limits, Protocol, ProtocolError, ReadOutcome, Reply, RequestReader, encode_request,
};
use crate::formats::text::{Quoted, split_words};

type Request = Vec<Vec<u8>>;

/// Returns the requests in `input`, which the reader gets `step` bytes at a time.
fn read_all(input: &[u8], step: usize) -> Result<Vec<Request>, ProtocolError> {
    let (mut reader, mut requests, mut start) = (RequestReader::default(), Vec::new(), 0);
    for end in (step..input.len()).step_by(step).chain([input.len()]) {
        loop {
            let mut words = Vec::new();
            let (len, words) =
                match reader.read(&input[start..end], &Limits::TRUSTED, &mut words)? {
                    ReadOutcome::Incomplete => break,
                    ReadOutcome::Array { len } => {
                        (len, words.iter().map(|word| word.to_vec()).collect())
                    }
                    ReadOutcome::Inline { len, words } => (len, words),
                };
            start += len;
            requests.push(words);
        }
    }
    Ok(requests)
}

/// Encodes a command that is written as at redis-cli's prompt.
fn request(command: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_request(&mut bytes, &split_words(command.as_bytes()).unwrap());
    bytes
}

fn frame_of(words: &Request) -> OwnedFrame {
    OwnedFrame::Array(words.iter().cloned().map(OwnedFrame::BulkString).collect())
}

fn any_request() -> impl Strategy<Value = Request> {
    prop::collection::vec(prop::collection::vec(any::<u8>(), 0..120), 1..12)
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn requests_from_another_encoder_are_read_however_they_are_split(
        requests in prop::collection::vec(any_request(), 1..4),
        step in 1..40usize,
    ) {
        let (mut input, mut len) = (vec![0; 8192], 0);
        for request in &requests {
            len += encode(&mut input[len..], &frame_of(request), false).unwrap();
        }
        prop_assert_eq!(read_all(&input[..len], step), Ok(requests));
    }

    #[test]
    fn another_decoder_reads_replies(words in any_request(), number: i64, text: Vec<u8>) {
        let mut reply = Reply::new(Protocol::Resp2);
        reply.array(3);
        reply.bulk_array(&words);
        reply.integer(number);
        reply.error(text.escape_ascii().to_string() + "\r\n+forged");
        let error = OwnedFrame::Error(text.escape_ascii().to_string() + "  +forged");
        let expected = OwnedFrame::Array(vec![frame_of(&words), OwnedFrame::Integer(number), error]);
        prop_assert_eq!(decode(reply.bytes()).unwrap(), Some((expected, reply.bytes().len())));
    }

    #[test]
    fn quoted_words_read_back_as_an_inline_request(words in any_request(), step in 1..40usize) {
        let line: Vec<_> = words.iter().map(|word| Quoted(word).to_string()).collect();
        prop_assert_eq!(read_all((line.join(" ") + "\r\n").as_bytes(), step), Ok(vec![words]));
    }
}

#[test]
fn inline_quoting_follows_redis() {
    assert_eq!(
        split_words(br#" a "b c\x41\n" 'd\'\n' e"f" "#).unwrap(),
        [&b"a"[..], b"b cA\n", br"d'\n", b"ef"]
    );
    for line in [r#""open"#, "'open", r#""a"b"#] {
        assert!(split_words(line.as_bytes()).is_err(), "{line}");
    }
}

#[test]
fn malformed_requests_name_their_fault() {
    let cases: [(&[u8], _); 7] = [
        (b"*x\r\n", ProtocolError::ArgumentCount),
        (b"*99999999999\r\n", ProtocolError::ArgumentCount),
        (b"*1\r\n$-1\r\n", ProtocolError::ArgumentLength),
        (b"*1\r\n*1\r\n", ProtocolError::NotBulk(b'*')),
        (b"*1\r\n$1\r\nabc", ProtocolError::UnterminatedArgument),
        (b"PING \"\r\n", ProtocolError::UnbalancedQuotes),
        (&[b'x'; 70_000], ProtocolError::InlineTooLong),
    ];
    for (input, error) in cases {
        assert_eq!([read_all(input, 1), read_all(input, 4096)], [Err(error), Err(error)]);
    }
}

/// A reader that started over on each chunk would take hours.
#[test]
fn a_million_arguments_are_read_in_small_chunks() {
    let input = [&b"*1000000\r\n"[..], &b"$1\r\nx\r\n".repeat(1_000_000)].concat();
    assert_eq!(read_all(&input, 16).unwrap()[0].len(), 1_000_000);
}

#[test]
fn mutated_bytes_are_read_alike_however_they_are_split() {
    let rng = &mut StdRng::seed_from_u64(1);
    let sound = [
        request("SADD key 1 two ''"),
        b"PING 'a b' \"\\x00\"\r\n*0\r\n".to_vec(),
        request("SCARD key"),
    ]
    .concat();
    for _ in 0..30_000 {
        let mut input = sound.clone();
        for _ in 0..rng.random_range(1..4) {
            let at = rng.random_range(0..input.len());
            let junk = (0..rng.random_range(0..3))
                .map(|_| *b"*$\r\n-019\"'\\ \0\xff".choose(rng).unwrap())
                .collect::<Vec<_>>();
            input.splice(at..(at + rng.random_range(0..2)).min(input.len()), junk);
        }
        assert_eq!(
            read_all(&input, rng.random_range(1..9)),
            read_all(&input, input.len()),
            "{}",
            Quoted(&input)
        );
    }
}

/// The model is a list of the unwritten replies, each with whether it is provisional.
#[test]
fn an_output_queue_gives_back_what_it_was_given_and_holds_little_more() {
    let rng = &mut SmallRng::seed_from_u64(1);
    let error = Reply::from_error("MISCONF no disk");
    let mut output = ChunkQueue::default();
    let mut replies = Reply::default();
    let mut model: Vec<(Vec<u8>, bool)> = Vec::new();
    let mut max_chunks = 0;
    for step in 0..1500 {
        let longest = [10, 3000, 100_000, 1_000_000][rng.random_range(0..4)];
        let bytes = format!("{step} ").repeat(rng.random_range(0..longest) / 4 + 1).into_bytes();
        match rng.random_range(0..10) {
            0..2 => {
                output.extend(&bytes);
                model.push((bytes, false));
            }
            2..5 => {
                for is_provisional in [rng.random(), rng.random()] {
                    let start = replies.mark();
                    replies.append_encoded(&bytes);
                    if is_provisional {
                        replies.make_provisional(start);
                    }
                    model.push((bytes.clone(), is_provisional));
                }
                output.take_replies(&mut replies);
            }
            5 => {
                output.replace_provisional(&error);
                for reply in model.iter_mut().filter(|(_, is_provisional)| *is_provisional) {
                    *reply = (error.bytes().to_vec(), false);
                }
            }
            6 => {
                output.confirm_provisional();
                model = vec![(joined(&model), false)];
            }
            _ => {
                let written = rng.random_range(0..=output.len() * 9 / 8).min(output.len());
                output.advance(written, &mut replies);
                model = vec![(joined(&model).split_off(written), false)];
            }
        }
        let expected = joined(&model);
        assert!(output.chunks().collect::<Vec<_>>().concat() == expected, "step {step}");
        assert_eq!((output.len(), output.is_empty()), (expected.len(), expected.is_empty()));
        assert_eq!(output.front().is_empty(), expected.is_empty());
        assert!(replies.bytes().is_empty());
        let allowed = if expected.is_empty() { 0 } else { 3 * expected.len() + (4 << 20) };
        assert!(output.heap_size() <= allowed, "{} for {}", output.heap_size(), expected.len());
        max_chunks = max_chunks.max(output.chunks().count());
    }
    assert!(max_chunks > 4);
}

fn joined(replies: &[(Vec<u8>, bool)]) -> Vec<u8> {
    replies.iter().map(|(bytes, _)| &bytes[..]).collect::<Vec<_>>().concat()
}
