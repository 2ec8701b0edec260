//! Tests that defragmentation returns memory to the operating system without being asked. Only
//! Linux reports the memory that this needs.
#![cfg(target_os = "linux")]

mod support;

use support::server::{Server, Wire};
use support::{Ask, sorted, wait_for};

/// Runs the code `lua` for each of `count` keys, with the key's number in `n`.
fn for_each_key(client: &mut Wire, count: usize, lua: &str) {
    for first in (0..count).step_by(10_000) {
        let last = count.min(first + 10_000) - 1;
        client.expect(&format!("EVAL \"for n = {first}, {last} do {lua} end\" 0"));
    }
}

#[test]
fn fragmented_memory_is_given_back_and_nothing_is_lost() {
    let server = Server::start("");
    let client = &mut server.connect();
    for_each_key(client, 1000, "redis.call('SADD', 'warm', n, 'm' .. n)");
    let empty = client.info_number("used_memory_rss");

    for_each_key(
        client,
        200_000,
        "redis.call('SADD', 'small' .. n, string.rep('m', 200 + n % 50))",
    );
    for_each_key(
        client,
        20_000,
        "redis.call('SADDEX', 'dated' .. n, 'EX', 999, 'MEMBERS', 2, n, string.rep('m', 150))",
    );
    let members = "n * 1000003, 'm' .. n, string.rep('m', 300) .. n % 1000";
    for_each_key(
        client,
        100_000,
        &format!("redis.call('SADDEX', 'big', 'EX', 999, 'MEMBERS', 3, {members})"),
    );
    let contents = |client: &mut Wire| {
        let mut replies = sorted(&client.ask("SMEMBERS big"));
        replies.push(client.ask("SPEXPIRETIME big MEMBERS 3 0 m5 m99999"));
        for n in (0..20_000).step_by(10) {
            replies.push(client.ask(&format!("SUNION small{n} small{}", n * 10)));
            replies.push(client.ask(&format!("SPEXPIRETIME dated{n} MEMBERS 1 {n}")));
        }
        replies.iter().map(|reply| sorted(reply)).collect::<Vec<_>>()
    };
    let before = contents(client);
    let passes = client.info_number("active_defrag_passes");
    for_each_key(
        client,
        200_000,
        "if n % 10 > 0 then redis.call('DEL', 'small' .. n, 'dated' .. n) end",
    );

    wait_for("memory to go back", || {
        let growth = client.info_number("used_memory_rss").saturating_sub(empty);
        client.info_number("active_defrag_passes") > passes
            && growth < client.info_number("used_memory") * 3 / 2
    });
    assert!(contents(client) == before);
    client.expect("DBSIZE => 22002");
}
