//! Helpers that the integration tests share: the real binary on a socket (`server`), the executor
//! in memory (`memory`), and the [`Ask`] trait that sends commands to either.
#![allow(dead_code, reason = "each test program uses a part")]

pub mod memory;
#[path = "../../src/engine/test_support/patterns.rs"]
pub mod patterns;
pub mod pipelines;
pub mod server;
#[path = "../../src/engine/test_support/uniformity.rs"]
pub mod uniformity;

use std::time::{Duration, Instant};

/// The timeout of every wait, which only a failing test reaches.
pub const TIMEOUT: Duration = Duration::from_secs(30);

#[track_caller]
pub fn wait_for(what: &str, mut condition: impl FnMut() -> bool) {
    let began = Instant::now();
    while !condition() {
        assert!(began.elapsed() < TIMEOUT, "timed out waiting for {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}

#[track_caller]
pub fn wait_for_info(server: &mut impl Ask, field: &str, value: &str) {
    wait_for(&format!("{field}:{value}"), || server.info(field) == value);
}

/// Encodes a command that is written as at redis-cli's prompt.
pub fn request(command: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    setd::internal::encode_request(
        &mut bytes,
        &setd::internal::split_words(command.as_bytes()).unwrap(),
    );
    bytes
}

pub fn pipeline(commands: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<u8> {
    commands.into_iter().flat_map(|command| request(command.as_ref())).collect()
}

/// Reads one reply as text: `OK`, `5`, `nil`, `[a b]`, `-ERR ...`, and for RESP3's own types
/// `~[..]`, `%[..]` and `>[..]`. Returns `None` at the end of the input.
pub fn read_reply(input: &mut impl std::io::BufRead) -> Option<String> {
    let mut line = Vec::new();
    match input.read_until(b'\n', &mut line) {
        Err(error) if error.kind() != std::io::ErrorKind::ConnectionReset => panic!("{error}"),
        _ => {}
    }
    let (&kind, text) = line.strip_suffix(b"\r\n")?.split_first()?;
    let text = String::from_utf8_lossy(text).into_owned();
    Some(match (kind, text.parse::<usize>()) {
        (b'$' | b'*' | b'_', Err(_)) => "nil".to_owned(),
        (b'$' | b'=', Ok(len)) => {
            let mut bytes = vec![0; len + 2];
            input.read_exact(&mut bytes).ok()?;
            String::from_utf8_lossy(&bytes[..len]).into_owned()
        }
        (b'*' | b'~' | b'%' | b'>', Ok(len)) => {
            let items: Option<Vec<_>> =
                (0..if kind == b'%' { len * 2 } else { len }).map(|_| read_reply(input)).collect();
            format!("{}[{}]", char::from(kind), items?.join(" ")).trim_start_matches('*').to_owned()
        }
        (b'-', _) => format!("-{text}"),
        _ => text,
    })
}

/// Returns all replies and pushes in `output` as text, with spaces between.
pub fn show_replies(mut output: &[u8]) -> String {
    std::iter::from_fn(|| read_reply(&mut output)).collect::<Vec<_>>().join(" ")
}

/// Returns the sorted items of a flat list as [`read_reply`] shows it.
pub fn sorted(list: &str) -> Vec<String> {
    let mut items: Vec<_> =
        list.trim_matches(['~', '[', ']']).split_whitespace().map(str::to_owned).collect();
    items.sort();
    items
}

/// Anything that answers commands.
pub trait Ask {
    fn ask(&mut self, command: &str) -> String;

    /// Runs lines of `command => reply`, and asserts each reply. An expected reply that ends in
    /// `...` is a prefix. A command without an expected reply must not fail.
    #[track_caller]
    fn expect(&mut self, script: &str) {
        for line in script.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (command, expected) = line
                .split_once(" => ")
                .map_or((line, None), |(command, reply)| (command, Some(reply)));
            let reply = self.ask(command);
            let fits = match expected {
                None => !reply.starts_with('-'),
                Some(expected) => expected
                    .strip_suffix("...")
                    .map_or(reply == expected, |start| reply.starts_with(start)),
            };
            assert!(fits, "{command:.200}\n     got: {reply:.500}\nexpected: {expected:?}");
        }
    }

    #[track_caller]
    fn info(&mut self, field: &str) -> String {
        let info = self.ask("INFO everything");
        let value = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("no {field} in {info}")).to_owned()
    }

    #[track_caller]
    fn info_number(&mut self, field: &str) -> usize {
        self.info(field).parse().unwrap()
    }

    /// Returns a line for every key of the first three databases, with its expiry time, its members
    /// and their expiry times.
    fn contents(&mut self) -> Vec<String> {
        let mut contents = Vec::new();
        for db in [2, 1, 0] {
            self.expect(&format!("SELECT {db}"));
            for key in sorted(&self.ask("KEYS *")) {
                let members = sorted(&self.ask(&format!("SMEMBERS {key}")));
                let (count, members) = (members.len(), members.join(" "));
                let expiries = self.ask(&format!("SPEXPIRETIME {key} MEMBERS {count} {members}"));
                contents.push(format!(
                    "{db} {key} {}: {members} {expiries}",
                    self.ask(&format!("PEXPIRETIME {key}"))
                ));
            }
        }
        contents
    }
}

/// Returns a write of any kind on a few keys in the first three databases. The write may fail.
pub fn random_write(rng: &mut impl rand::Rng) -> String {
    use rand::prelude::*;

    let [key, other] = [(); 2].map(|()| format!("k{}", rng.random_range(0..5)));
    let (count, prefix) = (*[1, 1, 3, 40].choose(rng).unwrap(), *["", "m"].choose(rng).unwrap());
    let members = (0..count)
        .map(|_| format!("{prefix}{}", rng.random_range(0..60)))
        .collect::<Vec<_>>()
        .join(" ");
    let (time, db) = (rng.random_range(0..3000), rng.random_range(0..3));
    match rng.random_range(0..30) {
        0 => format!("SREM {key} {members}"),
        1 => format!("SPOP {key} {count}"),
        2 => format!("SMOVE {key} {other} {prefix}{}", time % 60),
        3 => format!("S{}STORE {key} {other} k0", ["UNION", "INTER", "DIFF"][db]),
        4 => format!("PEXPIRE {key} {time}"),
        5 => format!("PERSIST {key}"),
        6 => format!("RENAME {key} {other}"),
        7 => format!("COPY {key} {other} DB {db} REPLACE"),
        8 => format!("MOVE {key} {db}"),
        9 => format!("SELECT {db}"),
        10 => format!("DEL {key}"),
        11 => (if time % 10 == 0 { "FLUSHDB" } else { "SWAPDB 0 1" }).to_owned(),
        12 => format!("SPEXPIRE {key} {time} MEMBERS {count} {members}"),
        13 => format!("SPERSIST {key} MEMBERS {count} {members}"),
        14 => format!(
            "EVAL \"redis.call('SELECT', {db}) redis.call('SPOP', KEYS[1]) redis.call('SADD', KEYS[2], 'lua')\" 2 {key} {other}"
        ),
        15 => format!(
            "EVAL \"redis.call('RESTORE', KEYS[2], {time}, redis.call('DUMP', KEYS[1]), 'REPLACE')\" 2 {key} {other}"
        ),
        16 => format!("SQUERYSTORE {key} '$1 ^ ($2 - $3)' 3 {other} k0 k1"),
        17..22 => format!("SADDEX {key} PX {time} MEMBERS {count} {members}"),
        _ => format!("SADD {key} {members}"),
    }
}
