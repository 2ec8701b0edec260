//! Tests of jobs and streamed replies in the real binary, with real worker threads.

use std::io::{BufRead, Read};
use std::net::Shutdown;

use setd::internal::encode_request;

use crate::fill;
use crate::fill_with_words;
use crate::support::server::{Server, Wire};
use crate::support::{Ask, pipeline, request, wait_for, wait_for_info};

const MB: usize = 1 << 20;

/// Sends `command` on a new connection, and reads only the first line of the reply.
fn stall(server: &Server, command: &str) -> Wire {
    let mut reader = server.connect();
    socket2::SockRef::from(reader.0.get_ref()).set_recv_buffer_size(4096).unwrap();
    reader.send(request(command));
    reader.0.read_line(&mut String::new()).unwrap();
    reader
}

#[test]
fn two_workers_give_the_answers_of_none() {
    let server = Server::start("--worker-threads 2");
    let mut client = server.connect();
    fill_with_words(&mut client, "a", "member:", 0..400_000);
    fill_with_words(&mut client, "b", "member:", 50_000..500_000);
    client.expect(
        "SINTERCARD 2 a b => 350000
        SINTERCARD 2 a b LIMIT 70000 => 70000
        SINTERSTORE shared a b => 350000
        SUNIONSTORE all a b => 500000
        SDIFFSTORE only a b => 50000
        COPY all copy => 1
        CONFIG SET worker-threads 0
        SINTERCARD 3 shared a b => 350000
        SUNIONCARD 3 copy a b => 500000
        SINTERCARD 2 only b => 0
        SUNIONCARD 2 only a => 400000",
    );
    assert_eq!(client.info("total_jobs"), "6");
    assert_eq!(client.info("mem_jobs"), "0");
}

#[test]
fn a_large_payload_comes_back_as_its_set_with_the_requests_behind_it() {
    let server = Server::start("");
    let mut client = server.connect();
    fill_with_words(&mut client, "a", "member:", 0..200_000);
    client.send(request("DUMP a"));
    let mut header = String::new();
    client.0.read_line(&mut header).unwrap();
    let mut payload = vec![0; header[1..].trim_end().parse::<usize>().unwrap() + 2];
    client.0.read_exact(&mut payload).unwrap();
    let mut requests = Vec::new();
    for key in [b"b", b"c"] {
        encode_request(&mut requests, &[b"RESTORE", &key[..], b"0", &payload[..payload.len() - 2]]);
    }
    client.send([requests, request("SINTERCARD 3 a b c")].concat());
    assert_eq!([(); 3].map(|()| client.reply().unwrap()), ["OK", "OK", "200000"]);
}

#[test]
fn a_client_that_has_stopped_sending_still_gets_its_job_done() {
    let server = Server::start(crate::EAGER);
    let mut client = server.connect();
    fill(&mut client, "a", "m", 0..200);
    client.send(pipeline(["SUNIONSTORE b a", "SCARD b"]));
    client.0.get_ref().shutdown(Shutdown::Write).unwrap();
    assert_eq!([(); 3].map(|()| client.reply()), [Some("200".into()), Some("200".into()), None]);
}

#[test]
fn readers_that_stall_evict_no_key() {
    let server = Server::start("--maxmemory-policy allkeys-lru");
    let mut client = server.connect();
    fill_with_words(
        &mut client,
        "a",
        "a-long-member-of-some-fifty-bytes-in-all-number:",
        0..150_000,
    );
    let used = client.info_number("used_memory");
    client.expect(&format!("CONFIG SET maxmemory {}", used + MB));
    let mut readers: Vec<_> = (0..30).map(|_| stall(&server, "SMEMBERS a")).collect();
    assert!(client.info_number("used_memory") < used + 30 * MB / 2);
    // After this write, only the readers keep the old set alive.
    client.expect("SADD a new => 1");
    readers.push(stall(&server, "SUNION a a"));
    let mut hoarder = server.connect();
    hoarder.expect(&format!("MULTI\nSADD a {}", "m".repeat(2 * MB)));
    client.expect("SADD b 1 => 1\nSCARD a => 150001");
    assert_eq!(["evicted_keys", "evicted_clients"].map(|field| client.info(field)), ["0", "0"]);
    drop((readers, hoarder));
    wait_for_info(&mut client, "mem_sets_without_key", "0");
}

#[test]
fn the_largest_client_goes_first_and_a_set_counts_once() {
    let server = Server::start("--maxmemory-clients 16mb");
    let mut client = server.connect();
    fill_with_words(
        &mut client,
        "a",
        "a-long-member-of-some-fifty-bytes-in-all-number:",
        0..150_000,
    );
    let _sharing: Vec<_> = (0..5).map(|_| stall(&server, "SMEMBERS a")).collect();
    client.expect("DEL a");
    wait_for("the set to count", || client.info_number("mem_sets_without_key") > 8 * MB);
    let mut small = server.connect();
    small.expect(&format!("MULTI\nSADD k {}", "m".repeat(MB)));
    assert_eq!(client.info("evicted_clients"), "0");
    for _ in 0..6 {
        small.expect(&format!("SADD k {}", "m".repeat(MB)));
    }
    wait_for_info(&mut client, "evicted_clients", "5");
    small.expect("EXEC => [1 0 0 0 0 0 0]");
    assert!(server.log().contains("maxmemory-clients"));
}
