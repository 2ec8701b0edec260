//! Tests of what an operator can learn about keys and commands: their use, latency and memory.

mod support;

use std::process::Command;

use support::memory::Node;
use support::server::{BINARY, Server, restart};
use support::{Ask, pipeline, sorted, wait_for_info};

#[test]
fn a_counter_rises_ever_more_slowly_and_falls_with_time() {
    let mut node = Node::new("--maxmemory-policy allkeys-lfu --lfu-decay-time 2");
    node.expect("SADD s 1\nOBJECT FREQ s => 5\nSADD cold 1");
    let frequency = |node: &mut Node| node.ask("OBJECT FREQ s").parse::<usize>().unwrap();
    for (uses, expected) in [(100, 7..13), (900, 15..25), (99_000, 130..165)] {
        node.feed(node.client, &mut pipeline(std::iter::repeat_n("SCARD s", uses)));
        node.drain(node.client);
        assert!(expected.contains(&frequency(&mut node)), "{}", frequency(&mut node));
    }
    let before = frequency(&mut node);
    node.pass(20 * 60_000);
    assert_eq!(frequency(&mut node), before - 10);
    node.expect("OBJECT FREQ cold => 0\nSUNIONSTORE s cold");
    assert!(frequency(&mut node) >= before - 10);
    node.expect(
        "EVAL \"redis.call('RESTORE', 'r', 0, redis.call('DUMP', 's'), 'FREQ', 77)\" 0
        OBJECT FREQ r => 77
        RENAME r moved
        OBJECT FREQ moved => 77",
    );
}

#[test]
fn a_command_is_one_use_also_as_a_job() {
    for threshold in [1, 1_000_000] {
        let flags = "--maxmemory-policy allkeys-lfu --lfu-log-factor 0 --lfu-decay-time 0";
        let server = Server::start(&format!("{flags} --worker-threshold {threshold}"));
        let mut client = server.connect();
        let members: Vec<_> = (0..3000).map(|number| format!("{:x}", number * 7919)).collect();
        client.expect(&format!("SADD a {}\nSADD b x 0", members.join(" ")));
        let commands = "SINTERCARD 2 a b|SUNION a b|SUNIONSTORE c a b|SORT a ALPHA LIMIT 0 1|SMEMBERS a|\
            SRANDMEMBER a 2000|SSCAN a 0 COUNT 5000|SQUERYCARD $1^$2 2 a b|DUMP a|COPY a d";
        for (earlier, command) in commands.split('|').enumerate() {
            client.expect(command);
            assert_eq!(client.ask("OBJECT FREQ a"), (6 + earlier).to_string(), "{command}");
        }
    }
}

#[test]
fn ignored_directives_are_set_within_bounds() {
    let mut node = Node::new("");
    node.expect("CONFIG SET hz 10 HZ 11 => -ERR CONFIG SET failed (possibly related to argument 'HZ') - duplicate parameter");
    let many: String = (0..1001).map(|number| format!(" stream-{number} 1")).collect();
    node.expect(&format!("CONFIG SET{many} => -ERR CONFIG SET takes at most 1000..."));
}

#[test]
fn loaded_keys_start_as_new_ones_do() {
    let server = Server::start("");
    server.connect().expect("SADD s 1\nSAVE");
    let flags = "--maxmemory-policy volatile-lfu --lfu-decay-time 0";
    restart(server, flags).connect().expect("OBJECT FREQ s => 5");
}

#[test]
fn no_touch_holds_for_one_connection_until_its_reset() {
    let mut node = Node::new("");
    node.expect("SADD s 1\nCLIENT NO-TOUCH ON\nCLIENT NO-EVICT ON");
    node.pass(7000);
    node.expect("SADD s 2\nEVAL \"redis.call('SCARD', 's')\" 0\nOBJECT IDLETIME s => 7");
    assert!(node.ask("CLIENT INFO").contains(" flags=eT "));
    let other = node.connect();
    node.ask_as(other, "SCARD s");
    node.expect("OBJECT IDLETIME s => 0\nRESET");
    node.pass(7000);
    node.expect("SCARD s\nOBJECT IDLETIME s => 0");
}

#[test]
fn no_evict_spares_a_client_over_maxmemory_clients() {
    let mut node = Node::new("--maxmemory-clients 200kb");
    let [spared, other] = [(); 2].map(|()| node.connect());
    node.ask_as(spared, "CLIENT NO-EVICT ON");
    for client in [spared, other] {
        node.feed(client, &mut pipeline([format!("ECHO {}", "x".repeat(500_000))]));
    }
    node.settle();
    assert_eq!([spared, other].map(|client| node.executor.is_cut_off(client)), [false, true]);
}

#[test]
fn every_call_is_in_its_commands_histogram_while_tracking_is_on() {
    let mut node = Node::new("--latency-tracking-info-percentiles 0 50.5 100");
    node.feed(node.client, &mut pipeline((0..1000).map(|n| format!("SADD s {n}"))));
    node.drain(node.client);
    node.expect("EVAL \"for i = 1, 5 do redis.call('SADD', 's', i) end\" 0");
    let histogram = node.ask("LATENCY HISTOGRAM SADD");
    assert!(histogram.starts_with("[sadd [calls 1005 histogram_usec ["), "{histogram}");
    assert!(histogram.ends_with(" 1005]]]"), "{histogram}");
    let line = node.info("latency_percentiles_usec_sadd");
    let fields: Vec<_> = line.split(',').map(|field| field.split_once('=').unwrap()).collect();
    assert_eq!(fields.iter().map(|field| field.0).collect::<Vec<_>>(), ["p0", "p50.5", "p100"]);
    assert!(fields.iter().map(|field| field.1.parse::<f64>().unwrap()).is_sorted(), "{line}");

    node.expect(
        "CONFIG SET latency-tracking no\nCONFIG RESETSTAT\nSCARD s\nLATENCY HISTOGRAM scard => []",
    );
}

#[test]
fn a_rewrite_with_the_aof_off_gives_way_to_switching_it_on() {
    let server = Server::start("");
    let mut client = server.connect();
    client.send(pipeline(["SADD s 1", "BGREWRITEAOF", "CONFIG SET appendonly yes", "SADD s 2"]));
    assert!((0..4).all(|_| !client.reply().unwrap().starts_with('-')));
    client.expect(
        "WAITAOF 1 0 0 => [1 0]\nCONFIG SET appendonly no\nSADD s 3\nMULTI\nBGREWRITEAOF\nEXEC",
    );
    wait_for_info(&mut client, "aof_rewrite_scheduled", "0");
    wait_for_info(&mut client, "aof_rewrite_in_progress", "0");
    client.expect("SADD s unlogged");
    restart(server, "--appendonly yes").connect().expect("SMEMBERS s => [1 2 3]");
}

#[test]
fn check_and_import_tell_what_the_sets_take() {
    let server = Server::start("");
    let mut client = server.connect();
    for number in 1..=12 {
        let members: String = (0..number * 10).map(|n| format!(" {n}")).collect();
        client.expect(&format!("SADD \"key\\n{number}\" {members}"));
    }
    client.expect("SELECT 2\nSADD words a b\nSAVE");
    let mut server = restart(server, "");
    let mut client = server.connect();
    let largest = client.ask("MEMORY USAGE \"key\\n12\"");
    assert_eq!(sorted(&client.ask("KEYS key*")).len(), 24);
    server.process.kill().unwrap();

    for arguments in [&["check", "setd.rdb"][..], &["import", "setd.rdb", "copy.rdb"]] {
        let output =
            Command::new(BINARY).args(arguments).current_dir(server.directory.path()).output();
        let report = String::from_utf8(output.unwrap().stdout).unwrap();
        let rows: Vec<Vec<_>> =
            report.lines().map(|line| line.split_whitespace().collect()).collect();
        assert!(report.contains("13 sets with 782 members"), "{report}");
        assert!(rows.iter().any(|row| row.starts_with(&["int16", "12", "780"])), "{report}");
        assert!(rows.iter().any(|row| row.starts_with(&["packed", "1", "2"])), "{report}");
        let ten = &rows[rows.len() - 10..];
        assert_eq!(
            ten[0],
            ["int16", "0", "120", &format!("{largest}B"), r#""key\n12""#],
            "{report}"
        );
        assert_eq!(ten[9][4], r#""key\n3""#);
    }
}
