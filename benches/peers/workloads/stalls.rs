//! Workloads that measure how long commands, and clients that do not read, delay other clients.
//! Here a server may use all cores.

use std::io::{BufRead, Read};
use std::process::Command;
use std::thread::{self, sleep};
use std::time::Duration;

use setd::internal::encode_request;

use super::LARGE;
use crate::bench::Bench;
use crate::client::{Client, Pipeline, read_bulk};
use crate::data::{Generator, Kind};
use crate::failure::{Failure, Result, check};
use crate::model;
use crate::row::Target::{Factor, Reach};
use crate::row::{Contender, Row, Unit, count};
use crate::server::{Purpose, Server};
use crate::timing::{median, repeat};

const SIZE: usize = 10 * LARGE;
const READERS: usize = 30;
/// The reply to the PING behind each long command, which marks the end of that command's reply
/// without parsing.
const END_MARKER: &[u8] = b"+PONG\r\n";

/// A command, and the number that its reply starts with, if the model knows one.
struct Long {
    name: &'static str,
    request: Vec<u8>,
    number: Option<usize>,
}

impl Long {
    fn new(name: &'static str, arguments: &[&[u8]], number: Option<usize>) -> Self {
        let mut request = Vec::new();
        encode_request(&mut request, &[&[name.as_bytes()], arguments].concat());
        encode_request(&mut request, &["PING"]);
        Self { name, request, number }
    }

    fn run(&self, client: &mut Client) -> Result {
        client.send_encoded(&self.request)?;
        let mut line = String::new();
        client.replies().read_line(&mut line)?;
        let number = line.get(1..).and_then(|digits| digits.trim_end().parse::<usize>().ok());
        // The writer's member may be in the set.
        let is_right = |expected| number == Some(expected) || number == Some(expected + 1);
        if line.starts_with('-') || !self.number.is_none_or(is_right) {
            return Err(Failure::wrong(self.name, self.number, line));
        }
        let mut buffer = vec![0; 256 * 1024];
        let mut tail = Vec::new();
        while !tail.ends_with(END_MARKER) {
            let len = client.replies().read(&mut buffer)?;
            check("the end of a reply", true, len > 0)?;
            tail.drain(..tail.len().saturating_sub(END_MARKER.len()));
            tail.extend_from_slice(&buffer[len.saturating_sub(END_MARKER.len())..len]);
        }
        Ok(())
    }
}

/// Returns the long commands for two sets of `size` members that share a tenth.
fn long_commands(kind: Kind, size: usize) -> Vec<Long> {
    let shared = size / 10;
    let half = (size / 2).to_string();
    let all = (2 * size).to_string();
    let order: &[u8] = if kind == Kind::Dense { b"ASC" } else { b"ALPHA" };
    vec![
        Long::new("SMEMBERS", &[b"left"], Some(size)),
        Long::new("SINTER", &[b"left", b"right"], Some(shared)),
        Long::new("SUNION", &[b"left", b"right"], Some(2 * size - shared)),
        Long::new("SDIFF", &[b"left", b"right"], Some(size - shared)),
        Long::new("SINTERSTORE", &[b"result", b"left", b"right"], Some(shared)),
        Long::new("SUNIONSTORE", &[b"result", b"left", b"right"], Some(2 * size - shared)),
        Long::new("SDIFFSTORE", &[b"result", b"left", b"right"], Some(size - shared)),
        Long::new("SINTERCARD", &[b"2", b"left", b"right"], Some(shared)),
        Long::new("SORT", &[b"left", order], Some(size)),
        Long::new("SRANDMEMBER", &[b"left", half.as_bytes()], Some(size / 2)),
        Long::new("SSCAN", &[b"left", b"0", b"COUNT", all.as_bytes()], Some(2)),
        Long::new("COPY", &[b"left", b"result"], Some(1)),
        Long::new("DUMP", &[b"left"], None),
    ]
}

pub fn waits(bench: &mut Bench, kind: Kind) -> Result {
    let size = bench.capped(SIZE);
    let sets = Generator::seeded().pair(kind, size);
    let members =
        format!("{} {}", count(size), if kind == Kind::Dense { "ids" } else { "strings" });
    let commands = long_commands(kind, size);
    let read = [Pipeline::of(&["SISMEMBER", "bystander", "member"], 0)];
    let writes = ["SADD", "SREM"].map(|command| Pipeline::of(&[command, "left", "-1"], 1));

    bench.each(Purpose::Sharing, |server| {
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        for long in &commands {
            let row = |who: &str, must| {
                let name = format!("Longest wait of {who} beside {} on {members}", long.name);
                Row::new(name, Unit::Seconds, Reach(must, 200.0))
            };
            let wait = repeat(|| longest_wait(server, &mut client, long, &read))?;
            server.record(row("a reader", 20.0), wait);
            let wait = repeat(|| longest_wait(server, &mut client, long, &writes))?;
            server.record(row("its writer", 1.0), wait);
        }
        let mut payload = Vec::new();
        client.send([["DUMP", "left"]])?;
        read_bulk(client.replies(), &mut payload)?;
        let restore = Long::new("RESTORE", &[b"result", b"0", &payload], None);
        let wait = repeat(|| {
            let wait = longest_wait(server, &mut client, &restore, &read)?;
            client.run(&Pipeline::of(&["SCARD", "result"], size)).map(|_| wait)
        })?;
        let name = format!("Longest wait of a reader beside RESTORE of {members}");
        server.record(Row::new(name, Unit::Seconds, Reach(20.0, 200.0)), wait);
        Ok(())
    })
}

/// Runs `long` while another client sends the `requests` in turn, one each millisecond. Returns
/// that client's longest wait.
fn longest_wait(
    server: &Server,
    client: &mut Client,
    long: &Long,
    requests: &[Pipeline],
) -> Result<f64> {
    client.call(&["UNLINK", "result"])?;
    server.settle()?;
    let mut other = server.connect()?;
    thread::scope(|scope| {
        let running = scope.spawn(|| {
            lower_priority()?;
            long.run(client)
        });
        let mut longest = 0.0_f64;
        while !running.is_finished() || longest == 0.0 {
            for request in requests {
                sleep(Duration::from_millis(1));
                longest = longest.max(other.run(request)?);
            }
        }
        running.join().expect("the command does not panic").map(|()| longest)
    })
}

/// Gives this thread idle priority. It shares its core with the measuring client, whose waits must
/// come from the server alone.
fn lower_priority() -> Result {
    let thread = rustix::thread::gettid().as_raw_nonzero().to_string();
    let status = Command::new("chrt").args(["--idle", "--pid", "0", &thread]).status()?;
    check("chrt", true, status.success())
}

pub fn two_workers(bench: &mut Bench) -> Result {
    const PAIRS: usize = 9;
    let size = bench.capped(SIZE);
    let sets = Generator::seeded().pair(Kind::Strings, size);
    let shared = size / 10;
    let commands = [
        ("SINTERCARD", "2", shared),
        ("SINTERSTORE", "result", shared),
        ("SUNIONSTORE", "result", 2 * size - shared),
        ("SDIFFSTORE", "result", size - shared),
    ];
    bench.each(Purpose::Sharing, |server| {
        if server.program.contender != Contender::Setd {
            return Ok(());
        }
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        for (command, first, answer) in commands {
            let request = Pipeline::of(&[command, first, "left", "right"], answer);
            let mut time_with = |workers| {
                client.expect(&["CONFIG", "SET", "worker-threads", workers], "+OK")?;
                client.call(&["DEL", "result"])?;
                server.settle()?;
                client.run(&request)
            };
            let pairs = (0..PAIRS).map(|_| Ok(time_with("1")? / time_with("2")?));
            let gain = median(pairs.collect::<Result<Vec<_>>>()?);
            let name = format!("{command} of {} strings, two workers against one", count(size));
            server.record(Row::new(name, Unit::Factor, Factor(1.5, 1.9)), gain);
        }
        Ok(())
    })
}

pub fn idle_readers(bench: &mut Bench) -> Result {
    let size = bench.capped(SIZE / 2);
    let sets = [Generator::seeded().set("set", Kind::Dense, size)];
    bench.each(Purpose::Sharing, |server| {
        let mut client = server.connect()?;
        model::load(&mut client, &sets)?;
        let mut readers = Vec::new();
        for _ in 0..READERS {
            let mut reader = server.connect()?;
            reader.send([["SMEMBERS", "set"]])?;
            let mut header = String::new();
            reader.replies().read_line(&mut header)?;
            check("SMEMBERS", format!("*{size}\r\n"), header)?;
            readers.push(reader);
        }
        server.settle()?;
        let connected = client.info_number("connected_clients")?;
        check("connected_clients", (READERS + 1) as f64, connected)?;
        let name =
            format!("Peak memory with {READERS} readers of {} ids that do not read", count(size));
        let peak = server.process().peak_bytes()?;
        server.record(Row::new(name, Unit::Bytes, Reach(20.0, 100.0)), peak);
        Ok(())
    })
}
