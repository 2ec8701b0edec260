//! Tests the basic commands and the command line of the real binary, over sockets.

mod support;

use std::collections::{BTreeSet, HashSet};
use std::process::Command;

use redis::Commands;
use rustix::process::Signal;
use support::server::{BINARY, Server};
use support::{Ask, pipeline, request, sorted, wait_for};

fn numbers(range: std::ops::RangeInclusive<i64>) -> String {
    range.map(|number| number.to_string()).collect::<Vec<_>>().join(" ")
}

#[test]
fn the_redis_crate_works_in_both_protocols() {
    let server = Server::start("");
    for query in ["0", "1?protocol=resp3"] {
        let mut redis = server.redis_client(query);
        let binary = b"\0\r\n\xff".to_vec();
        assert_eq!(redis.sadd(&binary, &[&binary, &Vec::new(), &binary]), Ok(2));
        assert_eq!(redis.smembers(&binary), Ok(HashSet::from([binary.clone(), Vec::new()])));
        assert_eq!(redis.sadd("a", (0..5000).collect::<Vec<_>>()), Ok(5000));
        let transaction = redis::pipe()
            .atomic()
            .sadd("b", &[4999, 5000])
            .sinter(&["a", "b"])
            .scard("b")
            .query(&mut redis);
        assert_eq!(transaction, Ok((2, vec![4999], 2)));
        let scanned: BTreeSet<i64> = redis.sscan("a").unwrap().map(Result::unwrap).collect();
        assert_eq!(scanned, (0..5000).collect());
        let script = redis::Script::new("return redis.call('SISMEMBER', KEYS[1], ARGV[1])");
        assert_eq!(script.key("a").arg(7).invoke(&mut redis), Ok(1));
    }
}

#[test]
fn a_command_is_found_by_its_exact_name_in_any_case() {
    Server::start("").connect().expect(
        r#"sAdD s 1 => 1
        Sort_Ro s => [1]
        tTl s => -1
        sINTERSTORe t s => 1
        "SORT\x7fRO" s => -ERR unknown command...
        "\xd3ADD" s 1 => -ERR unknown command...
        SADDADD s 1 => -ERR unknown command...
        SINTERSTERSTORE t s => -ERR unknown command...
        "" => -ERR unknown command..."#,
    );
}

#[test]
fn a_packed_set_becomes_a_table_by_count_or_by_length() {
    let (server, long) = (Server::start(""), "x".repeat(65));
    server.connect().expect(&format!(
        "SADD many {long} {}
        OBJECT LAYOUT many => packed
        SADD many 128
        OBJECT LAYOUT many => ordered+table
        SADD few word {} {long}
        OBJECT LAYOUT few => ordered+table
        SADD one {}
        OBJECT LAYOUT one => table",
        numbers(1..=127),
        numbers(1..=15),
        "x".repeat(255),
    ));
}

#[test]
fn an_expiry_time_in_seconds_is_rounded_up_to_the_last() {
    Server::start("").connect().expect(
        "SADD s 1
        PEXPIREAT s 9223372036854775499
        EXPIRETIME s => 9223372036854775
        PEXPIREAT s 9223372036854775807
        EXPIRETIME s => 9223372036854776",
    );
}

#[test]
fn an_intset_widens_and_never_narrows() {
    Server::start("").connect().expect(
        "SADD s 100 -1 5 => 3
        OBJECT LAYOUT s => int16
        SADD s 32768
        OBJECT LAYOUT s => int32
        SREM s 32768
        OBJECT LAYOUT s => int32
        SUNIONSTORE narrow s
        OBJECT LAYOUT narrow => int16
        SADD s 2147483648 -9223372036854775808
        OBJECT LAYOUT s => int64
        OBJECT ENCODING s => intset
        SMEMBERS s => [-9223372036854775808 -1 5 100 2147483648]",
    );
}

#[test]
fn encodings_follow_the_rules() {
    let server = Server::start("");
    let mut client = server.connect();
    for text in ["01", "+1", "-0", "9223372036854775808", "' 1'", "redis"] {
        client.expect(&format!("DEL t\nSADD t 1 {text} => 2\nOBJECT ENCODING t => hashtable\nSREM t {text}\nOBJECT ENCODING t => hashtable"));
    }
    client.expect(&format!(
        "SADD s {} 1 => 512
        OBJECT ENCODING s => intset
        SADD s 513
        OBJECT ENCODING s => hashtable
        OBJECT LAYOUT s => ordered
        SADD s text
        OBJECT LAYOUT s => ordered+table
        SREM s text 513
        OBJECT ENCODING s => hashtable
        EXPIRE s 100
        SINTERSTORE s s => 512
        OBJECT ENCODING s => intset
        TTL s => -1
        CONFIG SET set-max-intset-entries 3 set-compress-integers no
        SADD few 1 2 3 3
        OBJECT ENCODING few => intset
        SADD few 4
        OBJECT LAYOUT few => table
        CONFIG SET set-max-listpack-entries 3 set-max-listpack-value 4
        SADD short 1 2
        SADD short four
        OBJECT ENCODING short => listpack
        SADD short x
        OBJECT ENCODING short => hashtable
        SADD long fives
        OBJECT ENCODING long => hashtable",
        numbers(1..=512)
    ));
}

#[test]
fn algebra_is_listed_stored_and_counted() {
    Server::start("").connect().expect(
        "SADD a 1 2 3 4
        SADD b 3 4 5
        SINTER a b => [3 4]
        SINTER a missing => []
        SUNION a b missing => [1 2 3 4 5]
        SDIFF a b => [1 2]
        SINTERCARD 2 a b LIMIT 1 => 1
        SUNIONCARD 2 a b APPROX => 5
        SUNIONCARD 3 a b missing LIMIT 4 APPROX => 4
        SUNIONCARD 2 a b LIMIT 0 => 5
        SDIFFCARD 2 a b => 2
        SDIFFCARD 2 a b LIMIT 1 => 1
        SDIFFCARD 2 a b APPROX => -ERR syntax error
        SUNIONCARD 3 a b => -ERR Number of keys can't be greater than number of args
        SDIFFSTORE a a a => 0
        EXISTS a => 0
        HELLO 3 => %[server redis version 7.4.0 proto 3 id...
        SMEMBERS b => ~[3 4 5]
        SPOP b 9 => ~[3 4 5]
        SPOP b => nil
        CONFIG GET databases => %[databases 16]",
    );
}

#[test]
fn other_types_get_a_hint() {
    Server::start("").connect().expect(
        "GET k => -ERR unknown command 'GET', with args beginning with: 'k' (setd stores only sets)
        SORT k STORE l => -ERR STORE writes a list, and setd stores only sets
        SORT k BY w_* => -ERR BY with a pattern reads strings or hashes, and setd stores only sets
        CLUSTER SLOTS => -ERR This instance has cluster support disabled",
    );
}

#[test]
fn requests_may_be_inline_pipelined_and_split_anywhere() {
    let server = Server::start("");
    let mut client = server.connect();
    let input =
        [&b"SADD k 'a b' \"\\x63\"\r\n\r\n"[..], &request("SISMEMBER k c"), b"scard k\n"].concat();
    input.iter().for_each(|byte| client.send([*byte]));
    assert_eq!([(); 3].map(|()| client.reply().unwrap()), ["2", "1", "2"]);

    client.send(request("SADD k last"));
    client.0.get_ref().shutdown(std::net::Shutdown::Write).unwrap();
    assert_eq!([client.reply(), client.reply()], [Some("1".to_owned()), None]);
}

#[test]
fn a_malformed_request_closes_only_its_connection() {
    let server = Server::start("");
    let (mut broken, mut other) = (server.connect(), server.connect());
    broken.send("SADD k 1\r\n*1\r\n:5\r\nSADD k 2\r\n");
    assert_eq!(
        std::iter::from_fn(|| broken.reply()).collect::<Vec<_>>(),
        ["1", "-ERR Protocol error: expected '$', got ':'"]
    );
    other.expect("SMEMBERS k => [1]");
}

#[test]
fn one_request_takes_a_million_members() {
    Server::start("")
        .connect()
        .expect(&format!("SADD k {} => 1000000\nDEL k => 1", numbers(1..=1_000_000)));
}

#[test]
fn a_scan_returns_the_keys_that_stay_while_the_keyspace_grows_and_shrinks() {
    let server = Server::start("");
    let mut client = server.connect();
    let each = |command: &str, prefix: &str, count: usize| {
        format!("EVAL \"for i=1,{count} do redis.call({command}) end\" 0 {prefix}")
    };
    client.expect(&each("'SADD', ARGV[1]..i, i", "stays", 500));
    let (mut cursor, mut seen) = ("0".to_owned(), BTreeSet::new());
    for step in 0.. {
        let page = client.ask(&format!("SCAN {cursor} MATCH stays* COUNT 20"));
        let (next, keys) = page[1..].split_once(' ').unwrap();
        seen.extend(sorted(keys));
        cursor = next.to_owned();
        assert!(cursor.parse::<u64>().unwrap() < 1 << 53);
        match step {
            _ if cursor == "0" => break,
            3 => client.expect(&each("'SADD', ARGV[1]..i, i", "passes", 30_000)),
            200 => client.expect(&each("'DEL', ARGV[1]..i", "passes", 30_000)),
            _ => {}
        }
    }
    assert_eq!(seen.len(), 500);
}

#[test]
fn keys_expire_without_being_touched() {
    let server = Server::start("--notify-keyspace-events Ex");
    let mut listener = server.connect();
    listener.expect("SUBSCRIBE __keyevent@0__:expired");
    server.connect().expect("SADD k 1\nPEXPIRE k 20");
    assert_eq!(listener.reply().unwrap(), "[message __keyevent@0__:expired k]");
}

#[test]
fn a_busy_script_is_reported_and_can_be_ended() {
    let mut server = Server::start("--busy-reply-threshold 20");
    let (mut runner, mut other) = (server.connect(), server.connect());
    runner.expect("MULTI\nSADD k before\nEVAL 'while true do end' 0\nSADD k after");
    runner.send(pipeline(["EXEC", "PING"]));
    wait_for("BUSY", || other.ask("SCARD k").starts_with("-BUSY"));
    other.expect("SHUTDOWN => -BUSY...\nSCRIPT KILL => OK");
    let reply = runner.reply().unwrap();
    assert!(
        reply.starts_with("[1 -ERR Script killed by user") && reply.ends_with(" 1]"),
        "{reply}"
    );
    assert_eq!(runner.reply().unwrap(), "PONG");

    runner.send(request("EVAL \"redis.call('SADD', 'k', 1) while true do end\" 0"));
    wait_for("BUSY", || other.ask("PING").starts_with("-BUSY"));
    drop(runner);
    other.expect("SCRIPT KILL => -UNKILLABLE...\nSHUTDOWN NOSAVE => closed");
    assert!(server.exit_status().success());
}

#[test]
fn signals_end_the_server_cleanly() {
    for signal in [Signal::TERM, Signal::INT] {
        let mut server = Server::start("--pidfile pid");
        assert_eq!(
            std::fs::read_to_string(server.path("pid")).unwrap().trim(),
            server.process.id().to_string()
        );
        server.signal(signal);
        assert!(server.exit_status().success());
        assert!(!server.path("pid").exists());
    }
}

#[test]
fn a_start_that_fails_says_why_in_one_line() {
    let server = Server::start("");
    let taken = Server::refusal(&server.directory, &format!("--port {}", server.port));
    assert!(
        taken.lines().count() == 1
            && taken.contains(&format!("127.0.0.1:{}: Address already in use", server.port)),
        "{taken}"
    );
    assert!(Server::refusal(&server.directory, "--maxclinets 5").contains("maxclients"));
    assert!(
        Server::refusal(&server.directory, "--dir missing").contains("\"missing\": No such file")
    );
}

#[test]
fn help_and_version_are_printed() {
    let output =
        |flag| String::from_utf8(Command::new(BINARY).arg(flag).output().unwrap().stdout).unwrap();
    assert_eq!(output("--version").trim(), format!("setd {}", setd::VERSION));
    assert!(output("--help").contains("--set-max-intset-entries 512"));
}

#[test]
fn the_command_reference_is_complete() {
    let server = Server::start("");
    let reference = include_str!("../docs/commands.md");
    for name in sorted(&server.connect().ask("COMMAND LIST")) {
        let name = name.replace('|', " ").to_uppercase();
        let is_listed = ["`", " "].iter().any(|end| reference.contains(&format!("`{name}{end}")));
        assert!(is_listed || name.ends_with(" HELP"), "{name} is not in docs/commands.md");
    }
}

#[test]
fn a_window_of_a_sort_is_that_part_of_the_whole() {
    let mut node = support::memory::Node::new("");
    // Beyond 2^53, neighbouring integers have the same score, and are then ordered by their text.
    let centres = [0, 10_000_000_000_000_000, i64::MAX - 1500, i64::MIN + 1500];
    for (centre, extra) in centres.into_iter().zip(["", "-1e300 2.5 1e300", "", "1e-3"]) {
        let mut members: Vec<_> = (-1500..1500).map(|n| (centre + n).to_string()).collect();
        members.extend(extra.split_whitespace().map(str::to_owned));
        node.expect(&format!("DEL k\nSADD k {}", members.join(" ")));
        for order in ["", "DESC", "ALPHA", "ALPHA DESC"] {
            let score = |member: &String| member.parse::<f64>().unwrap();
            members.sort();
            if !order.contains("ALPHA") {
                members.sort_by(|a, b| score(a).total_cmp(&score(b)));
            }
            if order.contains("DESC") {
                members.reverse();
            }
            for (offset, count) in [(0, 0), (0, 1), (3, 10), (500, 700), (2990, 100), (0, 5000)] {
                let window = &members[offset..members.len().min(offset + count)];
                node.expect(&format!(
                    "SORT k {order} LIMIT {offset} {count} => [{}]",
                    window.join(" ")
                ));
            }
        }
    }
    node.expect(
        "SADD k word\nSORT k LIMIT 0 1 => -ERR One or more scores can't be converted into double",
    );
}
