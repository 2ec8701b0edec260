//! Tests of the limits on connections, requests, replies and buffers.

mod support;

use std::io::{self, Read, Write};
use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, getrlimit, prlimit};
use support::memory::Node;
use support::server::{BINARY, Server, Wire, directory};
use support::{Ask, request, wait_for, wait_for_info};

const MB: usize = 1 << 20;
const TOO_MANY: &str = "-ERR max number of clients reached";

fn start_under(ulimit: &str, flags: &str) -> Server {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("ulimit {ulimit} && exec \"$0\" \"$@\""), BINARY]);
    // mimalloc would otherwise begin by reserving a gigabyte of addresses.
    command.env("MIMALLOC_ARENA_RESERVE", "32MiB");
    Server::spawn(command, &directory(), flags).ready()
}

/// Starts a server whose address space is limited to 400 MB.
fn capped(flags: &str) -> Server {
    start_under("-v 400000", flags)
}

/// Returns `count` connections that the server has each answered once.
fn crowd(server: &Server, count: usize) -> Vec<Wire> {
    let mut crowd: Vec<_> = (0..count).map(|_| server.connect()).collect();
    crowd.iter_mut().for_each(|client| client.expect("PING => PONG"));
    crowd
}

#[test]
fn a_client_beyond_maxclients_is_told_so_until_another_leaves() {
    let server = Server::start("--maxclients 2");
    let mut clients = crowd(&server, 2);
    let mut third = server.connect();
    assert_eq!((third.ask("PING").as_str(), third.reply()), (TOO_MANY, None));
    clients.pop();
    wait_for_info(&mut clients[0], "connected_clients", "1");
    server.connect().expect("PING => PONG");
}

#[test]
fn maxclients_fits_the_descriptors_and_leaves_some_for_saving() {
    let server = start_under("-n 100", "--io-threads 1");
    assert!(server.log().contains("maxclients is lowered from 10000 to 50"), "{}", server.log());
    let mut clients = crowd(&server, 50);
    clients[0].expect("CONFIG SET maxclients 51 => -ERR CONFIG SET failed...");
    // Neither the rejected clients nor those that have quit close their sockets.
    let mut lingering = Vec::new();
    for _ in 0..100 {
        let mut rejected = server.connect();
        assert_eq!(rejected.reply().unwrap(), TOO_MANY);
        let mut leaving = clients.pop().unwrap();
        assert_eq!((leaving.ask("QUIT").as_str(), leaving.reply()), ("OK", None));
        lingering.extend([rejected, leaving]);
        clients.extend(crowd(&server, 1));
    }
    clients[0].expect("SAVE => OK");
    assert!(!server.log().contains("cannot accept"), "{}", server.log());
}

#[test]
fn a_soft_limit_on_descriptors_is_raised() {
    let server = start_under("-S -n 40", "--maxclients 100");
    assert_eq!(crowd(&server, 100)[0].info("maxclients"), "100");
}

#[test]
fn running_out_of_descriptors_neither_spins_nor_exits() {
    let server = Server::start("");
    let (mut early, pid) = (crowd(&server, 1), Pid::from_child(&server.process));
    let none = Rlimit { current: Some(3), ..getrlimit(Resource::Nofile) };
    let before = prlimit(Some(pid), Resource::Nofile, none).unwrap();
    let mut late = server.connect();
    wait_for("the warning", || server.log().contains("cannot accept connections"));
    let status = format!("/proc/{}/status", server.process.id());
    wait_for("it to sleep", || std::fs::read_to_string(&status).unwrap().contains("(sleeping)"));
    early[0].expect("SADD k 1 => 1");
    prlimit(Some(pid), Resource::Nofile, before).unwrap();
    late.expect("SCARD k => 1");
    assert_eq!(server.log().matches("cannot accept").count(), 1);
}

#[test]
fn an_idle_client_times_out_unless_it_waits_for_something() {
    let mut node = Node::new("--timeout 10");
    let clients = ["PING", "SUBSCRIBE news", "MONITOR", "WAIT 1 0"].map(|command| {
        let client = node.connect();
        node.ask_as(client, command);
        client
    });
    for expected in [[false; 4], [true, false, false, false]] {
        node.pass(6000);
        node.settle();
        assert_eq!(clients.map(|client| node.executor.interest(client, 0).close), expected);
        node.expect("PING => PONG");
    }
}

#[test]
fn tcp_keepalive_arms_the_kernels_timer() {
    for (seconds, timer) in [(0, "00:"), (300, "02:"), (2_000_000_000, "02:")] {
        let server = Server::start(&format!("--tcp-keepalive {seconds}"));
        let client = crowd(&server, 1).remove(0);
        let port = client.0.get_ref().local_addr().unwrap().port();
        let ends = format!(":{:04X} 0100007F:{port:04X} 01 ", server.port);
        wait_for("the timer", || {
            let sockets = std::fs::read_to_string("/proc/net/tcp").unwrap();
            let rest = sockets.split_once(&ends).and_then(|(_, rest)| rest.split(' ').nth(1));
            rest.is_some_and(|field| field.starts_with(timer))
        });
    }
}

#[test]
fn an_oversized_request_is_refused_and_its_connection_closed() {
    let refuses = |server: &Server, input: &str, cause: &str| {
        let mut client = server.connect();
        // The server may close before all is written.
        let _ = client.0.get_mut().write_all(input.as_bytes());
        let expected = format!("-ERR Protocol error: {cause}");
        assert_eq!([client.reply(), client.reply()], [Some(expected), None], "{input:.40}");
    };
    let (server, endless) = (capped(""), "1".repeat(70_000));
    refuses(&server, "*16777217\r\n", "invalid multibulk length");
    refuses(&server, "*99999999999999999999\r\n", "invalid multibulk length");
    refuses(&server, "*1\r\n$536870913\r\n", "invalid bulk length");
    refuses(&server, "*1\r\n$9223372036854775807\r\n", "invalid bulk length");
    refuses(&server, &endless, "too big inline request");
    refuses(&server, &format!("*{endless}"), "too big mbulk count string");
    refuses(&server, &format!("*1\r\n${endless}"), "too big bulk count string");

    server.connect().expect(
        "CONFIG SET proto-max-bulk-len 1mb proto-max-multibulk-len 1024 proto-max-inline-len 1kb
        CONFIG SET client-query-buffer-limit 2mb",
    );
    let largest = "m".repeat(MB);
    refuses(&server, "*1025\r\n", "invalid multibulk length");
    refuses(&server, "*1\r\n$1048577\r\n", "invalid bulk length");
    refuses(&server, &endless[..1025], "too big inline request");
    let unfinished = format!("*3\r\n{}", format!("${MB}\r\n{largest}\r\n").repeat(2));
    refuses(&server, &unfinished, "the request is larger than client-query-buffer-limit");
    server.connect().expect(&format!("SADD k {largest} {} => 2", "1 ".repeat(1021)));
}

#[test]
fn memory_follows_the_bytes_received_not_the_lengths_announced() {
    let server = capped("");
    let (mut observer, mut clients) = (server.connect(), crowd(&server, 50));
    let before = observer.info_number("used_memory");
    let announcement = "*16777216\r\n$536870912\r\nlittle";
    clients.iter_mut().for_each(|client| client.send(announcement));
    let buffered = format!("qbuf={} ", announcement.len());
    wait_for("the input", || observer.ask("CLIENT LIST").matches(&buffered).count() == 50);
    assert!(observer.info_number("used_memory") < before + MB);
}

#[test]
fn buffers_shrink_after_a_large_request_whatever_follows_it() {
    let (server, text) = (capped(""), "m".repeat(8 * MB));
    let mut observer = server.connect();
    let before = observer.info_number("used_memory");
    for next in ["", "*2\r\n$4\r\nEC", "WAIT 1 0\r\nPING\r\n"] {
        let mut client = server.connect();
        client.send([request(&format!("ECHO {text}")), next.into()].concat());
        assert!(client.reply().unwrap() == text);
        wait_for("the buffers to shrink", || observer.info_number("used_memory") < before + MB);
    }
}

#[test]
fn a_transaction_is_bounded_and_so_is_its_reply() {
    let mut node = Node::new("--client-query-buffer-limit 1mb --proto-max-bulk-len 1mb");
    let add = format!("SADD k {}", "m".repeat(600_000));
    node.expect(&format!(
        "MULTI
        {add} => QUEUED
        {add} => -ERR the transaction is larger than client-query-buffer-limit
        EXEC => -EXECABORT...
        {add} => 1
        MULTI
        {}",
        "SMEMBERS k\n".repeat(100)
    ));
    assert_eq!(node.ask("EXEC").matches("already larger than proto-max-bulk-len").count(), 98);
}

#[test]
fn a_reply_that_the_data_does_not_bound_is_refused() {
    let refusal = "-ERR value is out of range: the reply would be larger than proto-max-bulk-len";
    capped("").connect().expect(&format!(
        "SADD s a
        SRANDMEMBER s -1000000000000 => {refusal}
        SRANDMEMBER s -9223372036854775807 => {refusal}
        SRANDMEMBER s -3 => [a a a]
        SADD long {}
        CONFIG SET proto-max-bulk-len 16mb
        SRANDMEMBER long -10000 => {refusal}
        SORT s {} => -ERR GET # is given more than 16 times
        COMMAND INFO {} => -ERR more than 10000 commands are named",
        "m".repeat(100_000),
        "GET # ".repeat(17),
        "sadd ".repeat(10_001)
    ));
}

#[test]
fn a_client_that_does_not_read_is_paused_and_loses_nothing() {
    let server = capped("");
    let (mut observer, mut client) = (server.connect(), server.connect());
    client.expect(&format!("SADD k {}", "m".repeat(100_000)));
    client.send("SRANDMEMBER k\r\n".repeat(5000) + "PING\r\n");
    wait_for("the pause", || observer.info_number("client_recent_max_output_buffer") > 0);
    assert!(observer.info_number("mem_clients_normal") < 32 * MB);
    let replies = 5000 * ("$100000\r\n\r\n".len() as u64 + 100_000);
    io::copy(&mut client.0.by_ref().take(replies), &mut io::sink()).unwrap();
    assert_eq!(client.reply().unwrap(), "PONG");
}

#[test]
fn a_pipeline_of_300_000_commands_may_be_sent_before_anything_is_read() {
    let (server, member) = (capped(""), "m".repeat(200));
    let mut client = server.connect();
    client.expect(&format!("SADD k {member}"));
    // Requests and replies each exceed what the kernel's buffers hold.
    let pair = |index| format!("SRANDMEMBER k\r\nECHO {index:0100}\r\n");
    client.send((0..150_000).map(pair).collect::<String>());
    for index in 0..150_000 {
        assert_eq!(client.reply().unwrap(), member);
        assert_eq!(client.reply().unwrap(), format!("{index:0100}"));
    }
}

#[test]
fn a_client_that_only_sends_is_no_longer_read_and_at_last_cut_off() {
    let mut node = Node::new("--client-query-buffer-limit 8mb");
    node.expect(&format!("SADD k {}", "m".repeat(1000)));
    let (flooder, mut input) = (node.connect(), Vec::new());
    while node.executor.interest(flooder, input.len()).read {
        input.extend(b"SMEMBERS k\r\n".repeat(1000));
        node.feed(flooder, &mut input);
        assert!(input.len() + node.executor.output(flooder).len() < 3 * MB);
        let queued: usize = node.executor.output_chunks(flooder).map(<[u8]>::len).sum();
        assert!(input.len() + queued < 3 * MB);
    }
    for expected in [false, true] {
        node.pass(31_000);
        node.settle();
        assert_eq!(node.executor.interest(flooder, input.len()).close, expected);
    }
}

#[test]
fn a_limit_for_normal_clients_cuts_off_in_place_of_pausing() {
    let mut node = Node::new("--client-output-buffer-limit normal 4mb 0 0");
    node.expect(&format!("SADD k {}", "m".repeat(MB / 8)));
    for (count, expected) in [(31, false), (1, true)] {
        node.feed(node.client, &mut b"SMEMBERS k\r\n".repeat(count));
        assert_eq!(node.executor.interest(node.client, 0).close, expected);
    }
    // A streamed reply counts against the limit with all the bytes that are still to come.
    for (len, expected) in [(3 * MB, false), (MB, true)] {
        let reader = node.connect();
        node.ask_as(reader, &format!("SADD k {}", "m".repeat(len)));
        node.feed(reader, &mut request("SMEMBERS k"));
        assert_eq!(node.executor.interest(reader, 0).close, expected);
    }
}

#[test]
fn a_slow_subscriber_or_monitor_is_cut_off() {
    let server = capped("--client-output-buffer-limit pubsub 2mb 0 0");
    let [mut publisher, mut subscriber, mut monitor, mut reader] =
        [(); 4].map(|()| server.connect());
    subscriber.expect("SUBSCRIBE news");
    reader.expect("SUBSCRIBE news");
    monitor.expect("MONITOR");
    let publish = format!("PUBLISH news {}", "m".repeat(200_000));
    assert!((0..500).any(|_| {
        publisher.expect(&publish);
        assert!(reader.reply().unwrap().starts_with("[message news m"));
        publisher.info("connected_clients") == "2"
    }));
    assert_eq!(server.log().matches("over client-output-buffer-limit").count(), 2);
}

#[test]
fn a_soft_limit_cuts_off_only_a_subscriber_that_stays_over_it() {
    let mut node = Node::new("--client-output-buffer-limit pubsub 0 1kb 10");
    let subscribers = [(); 2].map(|()| node.connect());
    for subscriber in subscribers {
        node.ask_as(subscriber, "SUBSCRIBE news");
    }
    for expected in [[false, false], [false, false], [false, true]] {
        node.expect(&format!("PUBLISH news {}", "m".repeat(2000)));
        node.pass(6000);
        node.settle();
        assert_eq!(subscribers.map(|client| node.executor.interest(client, 0).close), expected);
        node.drain(subscribers[0]);
        node.expect("PUBLISH news short");
    }
}

#[test]
fn a_subscriber_that_keeps_a_steady_distance_holds_little_that_it_has_read() {
    let mut node = Node::new("");
    let (subscriber, publish) =
        (node.connect(), request(&format!("PUBLISH news {}", "m".repeat(MB))));
    node.ask_as(subscriber, "SUBSCRIBE news");
    for round in 0..100 {
        node.feed(node.client, &mut publish.clone());
        assert_eq!(node.drain(node.client), "1");
        if round >= 12 {
            node.executor.output_written(subscriber, MB);
        }
        assert!(node.info_number("mem_clients_normal") < 64 * MB);
    }
}

#[test]
fn time_in_which_the_server_does_not_listen_is_nobodys_idle_time() {
    let server = Server::start("--timeout 1");
    let mut clients: Vec<_> = (0..20).map(|_| server.connect()).collect();
    clients.iter_mut().for_each(|client| client.expect("PING"));
    server.signal(rustix::process::Signal::STOP);
    clients.iter_mut().for_each(|client| client.send(request("PING")));
    std::thread::sleep(std::time::Duration::from_millis(2200));
    server.signal(rustix::process::Signal::CONT);
    for client in &mut clients {
        assert_eq!(client.reply().as_deref(), Some("PONG"));
    }
}

#[test]
fn memory_goes_back_to_the_system_after_large_deletions() {
    let server = Server::start("");
    let mut client = server.connect();
    let before = client.info_number("used_memory_rss");
    for (key, deletion) in [("'k'", "DEL k"), ("i", "FLUSHALL"), ("'k'", "PEXPIRE k 1")] {
        client.expect(&format!(
            "EVAL \"for i = 1, 300000 do redis.call('SADD', {key}, i .. string.rep('m', 200) .. i) end\" 0"
        ));
        assert!(client.info_number("used_memory_rss") > before + 50 * MB);
        client.expect(deletion);
        wait_for(deletion, || client.info_number("used_memory_rss") < before + 25 * MB);
    }
}

#[test]
fn io_threads_take_their_descriptors_from_maxclients() {
    let server = start_under("-n 100", "--io-threads 3");
    assert!(server.log().contains("maxclients is lowered from 10000 to 42"), "{}", server.log());
    crowd(&server, 42)[0]
        .expect("SAVE => OK\nCONFIG SET io-threads 4 => -ERR CONFIG SET failed...");
}
