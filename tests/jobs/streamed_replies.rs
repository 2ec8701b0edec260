//! Tests of streamed replies, which are written in chunks as the socket takes them.

use std::collections::BTreeSet;

use setd::internal::encode_request;

use crate::EAGER;
use crate::caller::Caller;
use crate::fill;
use crate::support::memory::Node;
use crate::support::uniformity::assert_uniform;
use crate::support::{Ask, request, show_replies, sorted};
use crate::with_two_sets;

const MB: usize = 1 << 20;

fn held_for(node: &mut Node, caller: &Caller) -> usize {
    let line = node.ask(&format!("CLIENT LIST ID {}", caller.id.number));
    line.split(' ').find_map(|field| field.strip_prefix("tot-mem=")).unwrap().parse().unwrap()
}

#[test]
fn a_client_that_stops_reading_holds_little_and_gets_the_set_as_it_was() {
    const SIZE: usize = 400_000;
    for (command, count) in [
        ("SMEMBERS ids", SIZE),
        ("SUNION ids absent", SIZE),
        ("SORT ids DESC", SIZE),
        ("SSCAN ids 0 COUNT 1000000", SIZE + 1),
        ("SRANDMEMBER ids 1000000", SIZE),
        ("SRANDMEMBER ids 300000", 300_000),
        ("SRANDMEMBER ids -300000", 300_000),
    ] {
        let mut node = Node::new("");
        fill(&mut node, "ids", "", 1_000_000..1_000_000 + SIZE);
        node.hold_tasks();
        let mut reader = Caller::start(&mut node, command);
        node.run_tasks();
        reader.offer(&mut node);
        let mut output = node.take_output(reader.id, 200_000);
        assert!(held_for(&mut node, &reader) < MB / 2, "{command}");
        node.expect("SADD ids -1 => 1\nSREM ids 1399999 => 1\nDEL ids");
        output.extend(node.take_output(reader.id, usize::MAX));
        let members = sorted(&show_replies(&output).replace('[', " "));
        assert_eq!(members.len(), count, "{command}");
        assert!(!members.contains(&"-1".to_owned()), "{command}");
        assert!(count < SIZE || members.contains(&"1399999".to_owned()), "{command}");
    }
}

/// Returns the reply to `command` twice: streamed, and from a transaction, which never streams.
fn streamed_and_whole(node: &mut Node, command: &str) -> [Vec<u8>; 2] {
    let mut reader = Caller::start(node, command);
    node.run_tasks();
    reader.offer(node);
    let streamed = node.take_output(reader.id, usize::MAX);
    let whole = Caller::start(node, &format!("MULTI; {command}; EXEC"));
    [streamed, node.take_output(whole.id, usize::MAX).split_off("+OK\r\n+QUEUED\r\n*1\r\n".len())]
}

#[test]
fn a_streamed_reply_has_the_bytes_of_a_whole_one() {
    let mut node = Node::new(EAGER);
    let lengths = (0..300).chain([4095, 131_030, 131_072, 131_073, 300_000, 2 * MB]);
    let mut members: Vec<_> = lengths.map(|len| "m".repeat(len)).collect();
    members.extend([i64::MIN, -1, 0, 1, 2, 3, 7, 11, 15, i64::MAX].map(|it| it.to_string()));
    let mut add = Vec::new();
    encode_request(&mut add, &[&["SADD".into(), "mixed".into()], &members[..]].concat());
    node.feed(node.client, &mut add);
    assert_eq!(node.drain(node.client), members.len().to_string());
    fill(&mut node, "strings", "member:", 0..30_000);
    fill(&mut node, "ids", "-", 1..60_000);
    fill(&mut node, "intset", "", 0..100);
    fill(&mut node, "packed", "m", 0..100);
    fill(&mut node, "dated", "m", 0..300);
    node.expect("SPEXPIRE dated 5 MEMBERS 2 m1 m2\nSPEXPIRE dated 50000 MEMBERS 1 m3");
    node.expect("REPLICAOF primary 1");
    node.pass(5);
    node.hold_tasks();
    for key in ["mixed", "strings", "ids", "intset", "packed", "dated", "absent"] {
        for command in [
            "SMEMBERS #",
            "SORT_RO # ALPHA DESC",
            "SORT_RO # BY nosort LIMIT 1 100000 GET # GET #",
            "SSCAN # 0 COUNT 20000",
            "DUMP #",
        ] {
            let command = command.replacen('#', key, 1);
            let [streamed, whole] = streamed_and_whole(&mut node, &command);
            assert!(streamed == whole, "{command}: {} and {}", streamed.len(), whole.len());
        }
    }
}

#[test]
fn streamed_random_samples_are_uniform_among_the_live_members() {
    for expired in [0, 20, 150] {
        let mut node = with_two_sets("");
        let members: Vec<_> = (0..expired).map(|number| format!("m{number}")).collect();
        node.ask(&format!("SPEXPIRE a 5 MEMBERS {expired} {}", members.join(" ")));
        node.expect("REPLICAOF primary 1");
        node.pass(5);
        let picks = sorted(&node.ask("SRANDMEMBER a -30000"));
        assert_eq!(picks.len(), 30_000);
        assert!(picks.iter().collect::<BTreeSet<_>>().is_disjoint(&members.iter().collect()));
        assert_uniform(200 - expired, picks.into_iter().map(String::into_bytes));
    }
}

#[test]
fn a_writer_gets_one_copy_however_many_readers_have_stalled() {
    let mut node = with_two_sets("");
    let mut readers: Vec<_> = (0..3).map(|_| Caller::start(&mut node, "SMEMBERS a")).collect();
    let mut writer = Caller::start(&mut node, "SADD a new; SREM a m0 m1");
    assert_eq!((writer.replies(&mut node), node.held_tasks()), (String::new(), 1));
    assert_eq!(writer.finish(&mut node), "1 2");
    for reader in &mut readers {
        assert_eq!(sorted(&reader.replies(&mut node)).len(), 200);
    }
    assert_eq!(node.info("total_copies_for_writers"), "1");
    node.expect("SCARD a => 199");
}

#[test]
fn what_does_not_change_members_needs_no_copy() {
    let mut node = with_two_sets("");
    let mut reader = Caller::start(&mut node, "SMEMBERS a");
    let mut writer = Caller::start(&mut node, "EXPIRE a 9; RENAME a c; MOVE c 1; FLUSHALL");
    assert_eq!(writer.replies(&mut node), "1 OK 1 OK");
    assert_eq!(sorted(&reader.replies(&mut node)).len(), 200);
}

#[test]
fn a_stalled_reader_does_not_keep_expired_members_in_a_set() {
    let mut node = with_two_sets("");
    node.expect("SPEXPIRE a 10 MEMBERS 1 m0");
    let mut reader = Caller::start(&mut node, "SMEMBERS a");
    node.pass(2000);
    node.settle();
    node.run_tasks();
    assert_eq!(node.info("expired_subkeys"), "1");
    assert_eq!(sorted(&reader.replies(&mut node)).len(), 200);
}

#[test]
fn pushes_and_later_requests_wait_for_the_end_of_the_reply() {
    let mut node = with_two_sets("--notify-keyspace-events Ex");
    node.expect("SADD gone 1\nPEXPIRE gone 1");
    let mut reader = Caller::start(&mut node, "HELLO 3; PSUBSCRIBE *");
    reader.replies(&mut node);
    node.pass(2);
    reader.send(&mut node, "SINTER gone; SMEMBERS a; SADD c 1");
    node.run_tasks();
    reader.offer(&mut node);
    let mut output = node.take_output(reader.id, 200);
    node.expect("PUBLISH news late\nEXISTS c => 0");
    output.extend(node.take_output(reader.id, usize::MAX));
    let replies = show_replies(&output);
    assert!(replies.ends_with("] >[pmessage * news late]"), "{replies}");
    assert_eq!(reader.replies(&mut node), "1");
}

#[test]
fn a_silenced_reply_is_not_streamed() {
    let mut node = with_two_sets("");
    let mut caller = Caller::start(&mut node, "CLIENT REPLY SKIP; SMEMBERS a; SADD a new");
    assert_eq!(caller.replies(&mut node), "1");
}

#[test]
fn a_pipeline_that_outgrows_the_reply_in_front_of_it_goes_on() {
    let mut node = Node::new("");
    fill(&mut node, "ids", "", 0..200_000);
    let writer = node.connect();
    let mut input = request("SMEMBERS ids");
    let add = request(&format!("SADD k {}", "m".repeat(60_000)));
    for _ in 0..100 {
        input.extend(&add);
        node.feed(writer, &mut input);
    }
    node.expect("SCARD k => 1");
}

#[test]
fn by_default_maxmemory_cuts_off_stalled_clients_sooner_than_moving_ones() {
    let mut node = Node::new("");
    let add = format!("SADD k {}", "m".repeat(MB));
    let mut hoarder = Caller::start(&mut node, &format!("MULTI{}", format!("; {add}").repeat(20)));
    while !hoarder.replies(&mut node).is_empty() {}
    node.expect("CONFIG SET maxmemory 64mb");
    for (milliseconds, evicted) in [(9999, "0"), (1, "1")] {
        node.pass(milliseconds);
        node.executor.tick();
        assert_eq!(node.info("evicted_clients"), evicted);
    }
    assert!(node.executor.is_cut_off(hoarder.id));
}

#[test]
fn by_default_one_reply_of_any_size_reaches_a_client_that_reads_it() {
    let mut node = Node::new("");
    node.expect(&format!("SADD k {}", "m".repeat(MB)));
    let transaction = format!("MULTI{}; EXEC", "; SMEMBERS k".repeat(70));
    let reader = Caller::start(&mut node, &transaction);
    node.expect("CONFIG SET maxmemory 64mb");
    for (milliseconds, evicted) in [(999, "0"), (999, "0"), (1000, "1")] {
        node.take_output(reader.id, 10);
        node.pass(milliseconds);
        node.executor.tick();
        assert_eq!(node.info("evicted_clients"), evicted);
    }
}

#[test]
fn a_write_that_changes_nothing_neither_waits_nor_copies() {
    let mut node = with_two_sets("");
    let mut store = Caller::start(&mut node, "SUNIONSTORE d a b");
    let mut writer = Caller::start(&mut node, "SADD a m0 m1; SREM b absent; SADD a m0 new");
    assert_eq!(writer.replies(&mut node), "0 0");
    assert_eq!([store.finish(&mut node), writer.replies(&mut node)], ["300", "1"]);
}
