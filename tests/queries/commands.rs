//! Tests of the `SQUERY` commands' options and replies, and of how they work with replicas,
//! tracking and jobs.

use crate::add;
use crate::chain;
use crate::support::memory::Node;
use crate::support::patterns::{USER, WORD};
use crate::support::{Ask, request};

fn with_sets(flags: &str) -> Node {
    let mut node = Node::new(flags);
    node.expect("SADD a -5 2 10 30 B a 007\nSADD b 2 30 99 a b\nSADD c 30 99 b");
    node
}

#[test]
fn pages_have_integers_by_value_and_then_strings_by_bytes() {
    with_sets("").expect(
        r#"SQUERY '$1 | $2' 2 a b ASC => [-5 2 10 30 99 007 B a b]
        SQUERY '$1 | $2' 2 a b desc limit 0 => [b a B 007 99 30 10 2 -5]
        SQUERY '$1 | $2' 2 a b ASC AFTER 11 LIMIT 3 => [30 99 007]
        SQUERY '$1 | $2' 2 a b LIMIT 3 AFTER 11 DESC => [10 2 -5]
        SQUERY '$1 | $2' 2 a b ASC AFTER "" => [007 B a b]
        SQUERY '$1 | $2' 2 a b DESC AFTER B LIMIT 2 => [007 99]
        SQUERY '$1 | $2' 2 a b ASC AFTER 9223372036854775807 LIMIT 1 => [007]
        SQUERY '$1 | $2' 2 a b DESC AFTER -9223372036854775808 => []
        SQUERY '$1 | $2' 2 a b ASC AFTER b => []
        SQUERY '$1 - $2 - $3' 3 a b c ASC LIMIT 9223372036854775807 => [-5 10 007 B]
        SQUERY '$1 ^ $2 ^ $3' 3 a b c ASC => [-5 10 30 007 B]
        SQUERY '$2 & $3 & $1' 3 a b c RANDOM 9223372036854775807 => [30]
        SQUERY '$1' 1 a RANDOM 0 => []
        SQUERY '$1 ^ $2' 2 a a => []
        SQUERY '$1 ^ $1' 1 a RANDOM 3 => []
        SQUERYCARD '$2' 3 a b c => 5
        SQUERYCARD '$1 ^ $2' 2 a missing LIMIT 4 => 4"#,
    );
}

#[test]
fn a_wrong_option_names_its_cause() {
    with_sets("").expect(
        "SQUERY $1 1 => -ERR wrong number of arguments for 'squery' command
        SQUERYSTORE d $1 1 => -ERR wrong number of arguments for 'squerystore' command
        SQUERY $1 0 a => -ERR numkeys should be greater than 0
        SQUERYCARD $1 x a => -ERR numkeys should be greater than 0
        SQUERYSTORE d $1 2 a => -ERR Number of keys can't be greater than number of args
        SQUERY $1 1 a b => -ERR syntax error
        SQUERY $1 1 a LIMIT => -ERR syntax error
        SQUERY $1 1 a LIMIT -1 => -ERR LIMIT can't be negative
        SQUERY $1 1 a AFTER 1 => -ERR syntax error, AFTER needs ASC or DESC
        SQUERY $1 1 a ASC DESC => -ERR syntax error, ASC and DESC cannot be used together
        SQUERY $1 1 a RANDOM -1 => -ERR RANDOM needs a count of 0 or more
        SQUERY $1 1 a RANDOM 1 LIMIT 0 => -ERR syntax error, RANDOM cannot be used with...
        SQUERY $1 1 a DESC RANDOM 1 => -ERR syntax error, RANDOM cannot be used with...
        SQUERYCARD $1 1 a ASC => -ERR syntax error
        SQUERYSTORE d $1 1 a LIMIT 1 => -ERR syntax error
        SQUERYFACETS $1 2 a b LIMIT 1 => -ERR syntax error
        SQUERYFACETS $1 2 a b TOP -1 => -ERR TOP needs a count of 0 or more
        EXISTS d => 0",
    );
}

#[test]
fn facets_are_the_keys_after_the_highest_that_is_named() {
    with_sets("").expect(
        "SQUERYFACETS $2 7 unused b missing c a b c => [missing 0 c 3 a 3 b 5 c 3]
        SQUERYFACETS $1 5 b missing c a b TOP 9 => [b 5 c 3 a 3]
        SQUERYFACETS $1 5 b missing a c b TOP 2 => [b 5 a 3]
        SQUERYFACETS $1 2 b c TOP 0 => []
        SQUERYFACETS '$1 & $2' 2 a b => []
        SQUERYFACETS '$1 | ($2 ^ $2)' 3 a b c => [c 1]
        HELLO 3
        SQUERYFACETS '$1 & $2' 4 a b c missing => %[c 1 missing 0]
        SQUERY '$1 & $2 & $3' 3 a b c => [30]
        SQUERY '($1 & $3) - ($1 - $2)' 3 a b c => [30]",
    );
}

#[test]
fn a_store_is_like_the_others() {
    let mut node = with_sets("--notify-keyspace-events KEAn");
    node.expect("SADDEX d EX 100 MEMBERS 1 old\nEXPIRE d 100\nSEXPIRE a 100 MEMBERS 1 10");
    let [watcher, subscriber] = [node.connect(), node.connect()];
    node.ask_as(watcher, "WATCH d");
    node.ask_as(subscriber, "SUBSCRIBE __keyspace@0__:d");
    node.expect(
        "SQUERYSTORE d '$1 - ($2 | $3)' 3 a b c => 4
        TTL d => -1
        STTL d MEMBERS 2 10 old => [-1 -2]
        SQUERYSTORE d '($1 ^ $2) & $3' 3 d b c => 3
        SQUERY $1 1 d ASC => [30 99 b]
        SQUERYSTORE d '$1 ^ $2' 2 d c => 0
        EXISTS d => 0
        SQUERYSTORE d '$1 ^ $2' 2 d d => 0
        SQUERYSTORE d '($1 & $2) - ($1 - $3)' 3 a b c => 1
        OBJECT ENCODING d => intset",
    );
    let events = node.drain(subscriber).replace("[message __keyspace@0__:d ", "[");
    assert_eq!(events, "[squerystore] [squerystore] [del] [new] [squerystore]");
    node.ask_as(watcher, "MULTI");
    assert_eq!(node.ask_as(watcher, "EXEC"), "nil");
    node.expect(
        "CONFIG SET maxmemory 1
        SQUERYSTORE d $1 1 a => -OOM ...
        SQUERYCARD '$1 ^ $2' 2 a b => 6",
    );
}

#[test]
fn the_reads_work_on_a_replica_and_in_read_only_scripts() {
    with_sets("").expect(
        r#"EVAL_RO "return redis.call('SQUERYSTORE', 'd', '$1', 1, 'a')" 0 => -ERR Write commands...
        REPLICAOF primary 1
        SQUERYSTORE d $1 1 a => -READONLY ...
        SQUERY '$1 ^ $2' 2 b c ASC => [2 a]
        EVAL_RO "return redis.call('SQUERY', '$1 ^ $2', 2, KEYS[1], KEYS[2], 'DESC')" 2 b c => [a 2]
        EVAL_RO "return redis.call('SQUERYCARD', '$1 ^ $2', 2, 'b', 'c')" 0 => 2
        EVAL_RO "return redis.call('SQUERYFACETS', '$1', 2, 'b', 'c')" 0 => [c 3]"#,
    );
}

#[test]
fn clients_are_told_the_keys() {
    let mut node = with_sets("");
    node.expect(
        "COMMAND GETKEYS SQUERY '$1 | $2' 2 a b ASC LIMIT 1 => [a b]
        COMMAND GETKEYS SQUERYCARD $1 1 a LIMIT 1 => [a]
        COMMAND GETKEYS SQUERYFACETS $1 3 a b c TOP 1 => [a b c]
        COMMAND GETKEYS SQUERYSTORE d '$1 | $2' 2 a b => [d a b]
        COMMAND GETKEYS SQUERYSTORE d $1 2 a => -ERR Invalid arguments specified for command
        COMMAND INFO squerystore => [[squerystore -5 [write denyoom movablekeys] 1 1 1 ...",
    );
    let info = node.ask("COMMAND INFO squerystore");
    assert!(info.contains("[flags [OW update] begin_search [type index spec [index 1]]"), "{info}");
    assert!(info.contains("[index 3]] find_keys [type keynum"), "{info}");
    assert!(node.ask("COMMAND DOCS squerystore").contains("name key type key key_spec_index 1"));
}

#[test]
fn every_key_of_a_read_is_tracked() {
    for query in ["SQUERY '$1 ^ $2' 2 a b", "SQUERYCARD '$2 - $1' 2 a b", "SQUERYFACETS $1 2 a b"] {
        for key in ["a", "b"] {
            let mut node = with_sets("");
            let reader = node.connect();
            for command in ["HELLO 3", "CLIENT TRACKING ON", query] {
                node.ask_as(reader, command);
            }
            node.expect(&format!("SADD c 1\nSADD {key} 1"));
            assert_eq!(node.drain(reader), format!(">[invalidate [{key}]]"), "{query}");
        }
    }
}

#[test]
fn a_query_is_a_job_only_if_it_proves_long() {
    let mut node = Node::new("");
    node.hold_tasks();
    add(&mut node, "a", (0..150_000).map(WORD));
    add(&mut node, "b", (0..150_000).map(WORD));
    add(&mut node, "c", (0..150_000).map(USER));
    for (query, is_long) in [
        ("SQUERY '$1 & ($2 | $3)' 3 a b c LIMIT 10", false),
        ("SQUERY '$1 & ($2 | $3)' 3 a b c RANDOM 10", false),
        ("SQUERYCARD '$1 & ($2 | $3)' 3 a b c LIMIT 10", false),
        ("SQUERY '$1' 1 c DESC AFTER user:5 LIMIT 10", false),
        ("SQUERY '$1 - ($2 ^ $3)' 3 a b c LIMIT 10", true),
        ("SQUERY '$1 & $2' 2 a b ASC LIMIT 10", true),
        ("SQUERY '$1 ^ $2' 2 a b RANDOM 10", true),
        ("SQUERY '$1' 1 c ASC", true),
        ("SQUERY '$1' 1 c LIMIT 140000", true),
        ("SQUERYCARD '$1 ^ $2' 2 a b", true),
        ("SQUERYFACETS '$1 & $2' 3 a b c", true),
        ("SQUERYSTORE d '$1 ^ $2' 2 a b", true),
    ] {
        let counts =
            |node: &mut Node| ["total_jobs", "keyspace_hits"].map(|it| node.info_number(it));
        let [jobs, hits] = counts(&mut node);
        node.expect(query);
        let keys = query.split(' ').filter(|word| ["a", "b", "c"].contains(word)).count();
        assert_eq!(counts(&mut node), [jobs + usize::from(is_long), hits + keys], "{query}");
    }
}

#[test]
fn looking_long_members_up_in_many_sets_is_a_job() {
    let mut node = Node::new("");
    node.hold_tasks();
    add(&mut node, "long", ["x".repeat(1 << 20)]);
    let mut keys = "51 long".to_owned();
    for key in 0..50 {
        add(&mut node, &format!("k{key}"), (key..key + 200).map(WORD));
        keys += &format!(" k{key}");
    }
    for query in [
        format!("SQUERY '{}' {keys} LIMIT 1", chain(1..=51, "-")),
        format!("SQUERYCARD '$1 - ({})' {keys}", chain(2..=51, "^")),
        format!("SQUERYFACETS $1 {keys}"),
        format!("SDIFFCARD {keys}"),
    ] {
        let jobs = node.info_number("total_jobs");
        node.expect(&query);
        assert_eq!(node.info_number("total_jobs"), jobs + 1, "{query:.20}");
    }
}

#[test]
fn a_long_list_is_streamed() {
    let mut node = Node::new("");
    add(&mut node, "a", (0..20_000).map(|n| format!("{}:{n}", "long".repeat(100))));
    for options in ["", "ASC", "LIMIT 19000", "RANDOM 19000"] {
        node.feed(node.client, &mut request(&format!("SQUERY '$1 ^ $2' 2 a missing {options}")));
        let ready: usize = node.executor.output_chunks(node.client).map(<[u8]>::len).sum();
        assert!(ready < 500_000, "{options}: {ready}");
        assert!(node.drain(node.client).split(' ').count() >= 19_000);
    }
}

#[test]
fn a_store_leaves_out_what_expires_during_its_job() {
    let mut node = with_sets("--worker-threshold 0");
    node.hold_tasks();
    node.expect("SPEXPIRE a 10 MEMBERS 2 2 10");
    let mut input = request("SQUERYSTORE d '($1 ^ $2) - $3' 3 a b c");
    node.feed(node.client, &mut input);
    node.run_task(0);
    node.pass(10);
    node.executor.tick();
    node.feed(node.client, &mut input);
    assert_eq!(node.drain(node.client), "4");
    node.expect("SQUERY $1 1 d ASC => [-5 2 007 B]");
}
