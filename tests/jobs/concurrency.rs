//! Tests of what other clients, expiry and shutdown do while a job (a command on a worker thread)
//! runs.

use setd::internal::executor::Exit;

use crate::caller::Caller;
use crate::fill;
use crate::support::memory::Node;
use crate::support::{Ask, request, sorted};
use crate::with_two_sets;

#[test]
fn each_long_command_is_a_job_and_others_go_on_meanwhile() {
    for (command, reply) in [
        ("SINTERCARD 2 a b", "100"),
        ("SUNIONCARD 2 a b", "300"),
        ("SDIFFCARD 2 a b", "100"),
        ("SINTER a b", "[m"),
        ("SUNION a b", "[m"),
        ("SDIFF a b", "[m"),
        ("SINTERSTORE d a b", "100"),
        ("SUNIONSTORE d a b", "300"),
        ("SDIFFSTORE d a b", "100"),
        ("SORT a ALPHA LIMIT 0 3 GET # GET #", "[m0 m0 m1 m1 m10 m10]"),
        ("SORT_RO a", "-ERR One or more scores"),
        ("SRANDMEMBER a 5", "[m"),
        ("SSCAN a 0 COUNT 1000 MATCH m199", "[0 [m199]]"),
        ("COPY a d", "1"),
        ("DUMP a", "\u{2}"),
        ("RESTORE d 0 payload", "-ERR DUMP payload"),
    ] {
        let mut node = with_two_sets("");
        let mut caller = Caller::start(&mut node, &format!("ECHO before; {command}"));
        assert_eq!(
            (caller.replies(&mut node), node.held_tasks()),
            ("before".into(), 1),
            "{command}"
        );
        node.expect("SISMEMBER a m0 => 1\nSCARD b => 200\nSADD other 1 => 1\nEXISTS d => 0");
        let replies = caller.finish(&mut node);
        assert!(replies.starts_with(reply), "{command}: {replies}");
        let name = command.split(' ').next().unwrap().to_lowercase();
        assert!(node.info(&format!("cmdstat_{name}")).starts_with("calls=1,"), "{command}");
    }
}

#[test]
fn short_commands_transactions_and_scripts_stay_on_the_executor() {
    let mut node = with_two_sets("");
    let mut caller = Caller::start(
        &mut node,
        "MULTI; SUNIONSTORE d a b; EXEC; EVAL \"return #redis.call('SINTER', 'a', 'b')\" 0; \
         SINTERCARD 2 a b LIMIT 1; CONFIG SET worker-threads 0; SDIFFSTORE d a b; \
         CONFIG SET worker-threads 1 worker-threshold 1000; SDIFFSTORE d a b",
    );
    assert_eq!(caller.replies(&mut node), "OK QUEUED [300] 100 1 OK 100 OK 100");
    assert_eq!(node.info("total_jobs"), "0");
}

#[test]
fn a_job_counts_its_lookups_and_shows_in_monitor_once() {
    let mut node = with_two_sets("--slowlog-log-slower-than 0");
    let mut monitor = Caller::start(&mut node, "MONITOR");
    let mut caller = Caller::start(&mut node, "SUNIONSTORE d a b absent");
    assert_eq!(monitor.replies(&mut node), "OK");
    assert_eq!(caller.finish(&mut node), "300");
    assert_eq!(monitor.replies(&mut node).matches("SUNIONSTORE").count(), 1);
    assert_eq!(["keyspace_hits", "keyspace_misses"].map(|field| node.info(field)), ["2", "1"]);
    assert_eq!(node.ask("SLOWLOG GET -1").matches("SUNIONSTORE").count(), 1);
}

#[test]
fn whatever_writes_to_a_source_waits_for_the_store() {
    for write in [
        "SADD a new",
        "SPOP a",
        "SMOVE other a 1",
        "SEXPIRE a 5 MEMBERS 1 m0",
        "DEL a",
        "RENAME other a",
        "PEXPIREAT a 1",
        "COPY other a REPLACE",
        "SUNIONSTORE a other",
        "SELECT 1; MULTI; SELECT 0; SREM a m0; EXEC",
        "EVAL \"return redis.call('SREM', KEYS[1], 'm0')\" 1 a",
    ] {
        let mut node = with_two_sets("");
        node.expect("SADD other 1");
        let mut store = Caller::start(&mut node, "SUNIONSTORE d a b");
        let mut writer = Caller::start(&mut node, &format!("{write}; ECHO done"));
        assert!(!writer.replies(&mut node).ends_with("done"), "{write}");
        assert_eq!(store.finish(&mut node), "300", "{write}");
        let replies: String = (0..3).map(|_| writer.finish(&mut node)).collect();
        assert!(replies.ends_with("done") && !replies.contains('-'), "{write}: {replies}");
        assert_eq!(node.info("total_jobs_outdated"), "0", "{write}");
    }
}

#[test]
fn a_writer_is_not_overtaken_by_later_readers() {
    let mut node = with_two_sets("");
    let mut first = Caller::start(&mut node, "SUNIONSTORE d a b; SUNIONSTORE d a b");
    let mut writer = Caller::start(&mut node, "SADD a new");
    let mut counter = Caller::start(&mut node, "SUNIONCARD 2 a b");
    let mut lister = Caller::start(&mut node, "SMEMBERS a");
    let mut elsewhere = Caller::start(&mut node, "SORT b ALPHA LIMIT 0 1");
    assert_eq!(elsewhere.replies(&mut node), "");
    assert_eq!((node.held_tasks(), node.info("jobs_waiting_clients")), (2, "3".into()));
    assert_eq!(elsewhere.finish(&mut node), "[m100]");
    assert_eq!(first.replies(&mut node), "300");
    assert_eq!(counter.replies(&mut node) + &lister.replies(&mut node), "");
    assert_eq!(writer.replies(&mut node), "1");
    assert_eq!(sorted(&lister.replies(&mut node)).len(), 201);
    assert_eq!(counter.replies(&mut node) + &first.replies(&mut node), "");
    assert_eq!([counter.finish(&mut node), first.finish(&mut node)], ["301", "301"]);
}

#[test]
fn no_more_jobs_run_than_there_are_workers_and_they_take_turns() {
    let mut node = with_two_sets("--worker-threads 1");
    let mut greedy = Caller::start(&mut node, "SINTERCARD 2 a b; SINTERCARD 2 a b");
    let mut other = Caller::start(&mut node, "SDIFFCARD 2 b a");
    assert_eq!((other.replies(&mut node), node.held_tasks()), (String::new(), 1));
    assert_eq!(greedy.finish(&mut node), "100");
    assert_eq!((other.replies(&mut node), node.held_tasks()), (String::new(), 1));
    assert_eq!([greedy.finish(&mut node), other.replies(&mut node)], ["", "100"]);
    assert_eq!(greedy.replies(&mut node) + &greedy.finish(&mut node), "100");
}

#[test]
fn stores_into_each_others_sources_run_one_after_the_other() {
    let mut node = with_two_sets("");
    let mut first = Caller::start(&mut node, "SDIFFSTORE a b a");
    let mut second = Caller::start(&mut node, "SUNIONSTORE b a");
    assert_eq!((second.replies(&mut node), node.held_tasks()), (String::new(), 1));
    assert_eq!(first.finish(&mut node), "100");
    let replies: String = (0..3).map(|_| second.finish(&mut node)).collect();
    assert_eq!(replies, "100");
}

#[test]
fn a_store_starts_again_if_a_source_changes_without_waiting() {
    for (change, len) in [
        ("FLUSHALL", "0"),
        ("SWAPDB 0 1", "1"),
        ("EVAL \"redis.call('SADD', 'a', 'undeclared')\" 0", "301"),
        (
            "CONFIG SET maxmemory-policy allkeys-random maxmemory 1\nSADD k 1 => -OOM...\nCONFIG SET maxmemory 0",
            "0",
        ),
    ] {
        let mut node = with_two_sets("");
        node.expect("SELECT 1\nSADD a elsewhere\nSELECT 0");
        let mut store = Caller::start(&mut node, "SUNIONSTORE d a b");
        node.expect(change);
        assert_eq!(store.finish(&mut node), "", "{change}");
        assert_eq!(store.finish(&mut node), len, "{change}");
    }
}

#[test]
fn a_store_that_is_outdated_again_and_again_runs_on_the_executor() {
    let mut node = with_two_sets("");
    let mut store = Caller::start(&mut node, "SUNIONSTORE d a b");
    for round in 0..3 {
        node.expect(&format!("EVAL \"redis.call('SADD', 'a', {round})\" 0"));
        assert_eq!(store.finish(&mut node), "");
    }
    assert_eq!((store.replies(&mut node), node.held_tasks()), ("303".into(), 0));
}

#[test]
fn a_store_leaves_out_what_expires_while_it_runs() {
    for (command, len) in [("SUNION", "298"), ("SINTER", "99"), ("SDIFF", "100")] {
        let mut node = with_two_sets("");
        node.expect("SPEXPIRE a 10 MEMBERS 1 m0\nSPEXPIRE b 10 MEMBERS 2 m100 m299");
        let mut store = Caller::start(&mut node, &format!("{command}STORE d a b"));
        node.pass(10);
        node.settle();
        node.expect("SCARD a => 199");
        assert_eq!(store.finish(&mut node), len);
        assert_eq!(node.info("total_jobs_outdated"), "0");
        assert_eq!(sorted(&node.ask("SMEMBERS d")), sorted(&node.ask(&format!("{command} a b"))));
    }
}

#[test]
fn expiry_skips_a_shared_set_and_is_not_starved() {
    let mut node = with_two_sets("");
    node.expect("SPEXPIRE a 10 MEMBERS 1 m0\nSADD c 1\nSADDEX c PX 20 MEMBERS 1 2");
    let mut stores = Caller::start(&mut node, "SUNIONSTORE d a; SUNIONSTORE d a");
    node.pass(20);
    node.settle();
    assert_eq!(node.info("expired_subkeys"), "1");
    node.pass(1000);
    assert_eq!(stores.finish(&mut node), "199");
    assert_eq!(node.held_tasks(), 0);
    node.settle();
    assert_eq!(node.info("expired_subkeys"), "2");
    assert_eq!(stores.replies(&mut node) + &stores.finish(&mut node), "199");
}

#[test]
fn a_store_trips_a_watch_only_when_it_takes_effect() {
    let mut node = with_two_sets("");
    let mut store = Caller::start(&mut node, "SUNIONSTORE d a b");
    node.expect("WATCH d a\nMULTI\nSCARD d\nEXEC => [0]\nWATCH d");
    assert_eq!(store.finish(&mut node), "300");
    node.expect("MULTI\nSCARD d\nEXEC => nil");
}

#[test]
fn a_tracking_client_hears_of_a_change_behind_the_reply_that_misses_it() {
    for (change, told) in [("PING", ""), ("DEL a", " >[invalidate [a]] >[invalidate [b]]")] {
        let mut node = with_two_sets("");
        let mut reader = Caller::start(&mut node, "HELLO 3; CLIENT TRACKING ON; SINTERCARD 2 a b");
        reader.replies(&mut node);
        node.expect(change);
        assert_eq!(reader.finish(&mut node), format!("100{told}"));
        node.expect("SADD b new");
        assert_eq!(reader.replies(&mut node), ">[invalidate [b]]");
    }
}

#[test]
fn a_tracking_client_hears_of_a_member_that_expires_during_its_job() {
    let reads = [
        "SDIFF a b",
        "SINTERCARD 2 a b",
        "SQUERY '$1 - $2' 2 a b",
        "SORT_RO a ALPHA",
        "SSCAN a 0 COUNT 1000",
        "SRANDMEMBER a 150",
    ];
    for read in reads {
        for mode in ["", "BCAST"] {
            let mut node = with_two_sets("");
            node.expect("SADDEX a PX 3 MEMBERS 1 gone");
            let mut reader =
                Caller::start(&mut node, &format!("HELLO 3; CLIENT TRACKING ON {mode}"));
            reader.replies(&mut node);
            reader.send(&mut node, read);
            assert_eq!(node.held_tasks(), 1, "{read}");
            node.pass(3);
            let replies = reader.finish(&mut node);
            let behind_reply = replies.trim_start_matches(">[invalidate [a]] ");
            assert!(behind_reply.contains(" >[invalidate [a]]"), "{read} {mode}: {replies}");
        }
    }
}

#[test]
fn a_store_starts_again_if_the_clock_steps_back_over_an_expiry() {
    let mut node = with_two_sets("");
    node.expect("SADDEX a PX 3 MEMBERS 1 back");
    let mut reader = Caller::start(&mut node, "SINTERCARD 2 a b");
    node.pass(3);
    let mut store = Caller::start(&mut node, "SUNIONSTORE d a b");
    node.wall_step.set(-1000);
    assert_eq!(store.finish(&mut node), "");
    assert_eq!(reader.replies(&mut node), "100");
    assert_eq!(store.finish(&mut node), "301");
}

#[test]
fn a_store_has_no_effect_if_it_is_refused_or_its_client_has_gone_by_its_end() {
    for (event, reply) in [
        ("REPLICAOF primary 1", "-READONLY"),
        ("CONFIG SET min-replicas-to-write 1", "-NOREPLICAS"),
        ("CONFIG SET maxmemory 1", "-OOM"),
        ("CLIENT KILL TYPE normal", ""),
    ] {
        let mut node = with_two_sets("");
        let mut store = Caller::start(&mut node, "SUNIONSTORE d a b");
        node.expect(event);
        assert!(store.finish(&mut node).starts_with(reply), "{event}");
        node.executor.disconnect(store.id);
        node.settle();
        node.expect("EXISTS d => 0");
        assert_eq!(node.info("jobs_running"), "0");
    }
}

#[test]
fn a_job_whose_client_has_gone_keeps_its_worker_until_it_ends() {
    let mut node = with_two_sets("--worker-threads 1");
    let gone = Caller::start(&mut node, "SUNIONSTORE d a b");
    node.executor.disconnect(gone.id);
    let mut next = Caller::start(&mut node, "SINTERCARD 2 a b");
    assert_eq!((next.replies(&mut node), node.held_tasks()), (String::new(), 1));
    assert_eq!([next.finish(&mut node), next.finish(&mut node)], ["", "100"]);
}

#[test]
fn a_save_and_a_shutdown_do_not_wait_for_a_job() {
    let directory = tempfile::tempdir().unwrap();
    let flags = format!("--dir {}", directory.path().display());
    let mut node = with_two_sets(&flags);
    let mut store = Caller::start(&mut node, "SUNIONSTORE d a b");
    node.expect("SAVE");
    node.feed(node.client, &mut request("SHUTDOWN SAVE"));
    assert_eq!((node.executor.exit(), store.finish(&mut node)), (Some(Exit::Clean), String::new()));
    drop(node);
    let mut node = Node::new(&flags);
    node.executor.load().unwrap();
    node.expect("SCARD a => 200\nSCARD b => 200\nEXISTS d => 0");
}

#[test]
fn clients_in_the_wait_queue_hear_of_a_busy_script() {
    let mut node = with_two_sets("--busy-reply-threshold 1");
    let mut store = Caller::start(&mut node, "SUNIONSTORE d a b");
    let mut writer = Caller::start(&mut node, "SADD a new");
    Caller::start(&mut node, "EVAL 'while true do end' 0");
    for caller in [&mut store, &mut writer] {
        assert!(caller.replies(&mut node).starts_with("-BUSY"));
    }
    node.expect("SCRIPT KILL");
    node.settle();
    node.expect("SADD a new => 1\nEXISTS d => 0");
}

#[test]
fn a_writer_waits_for_a_copy_and_not_for_a_much_longer_read() {
    let mut node = Node::new("--worker-threads 1");
    fill(&mut node, "ids", "", 0..100_000);
    node.hold_tasks();
    let mut sorter = Caller::start(&mut node, "SORT ids DESC");
    let mut writer = Caller::start(&mut node, "SADD ids 100000");
    assert_eq!((writer.replies(&mut node), node.held_tasks()), ("1".into(), 1));
    assert!(sorter.finish(&mut node).starts_with("[99999 99998 "));
}

#[test]
fn a_brief_job_does_not_wait_behind_long_ones() {
    let mut node = Node::new("--worker-threads 1 --worker-threshold 100");
    fill(&mut node, "large", "m", 0..50_000);
    fill(&mut node, "medium", "m", 0..2000);
    node.hold_tasks();
    let sorts = ["large", "large", "medium", "medium"].map(|key| format!("SORT {key} ALPHA"));
    let mut callers = sorts.map(|sort| Caller::start(&mut node, &sort));
    for caller in &mut callers {
        assert_eq!(caller.replies(&mut node), "");
    }
    assert_eq!(node.held_tasks(), 2);
    node.run_task(1);
    assert!(callers[2].replies(&mut node).starts_with("[m0 m1 m10 "));
}

#[test]
fn many_members_that_expire_during_a_store_are_taken_out_by_another_job() {
    let mut node = with_two_sets("");
    let members: Vec<_> = (1000..4000).map(|number| format!("m{number}")).collect();
    node.expect(&format!("SADDEX a PX 10 MEMBERS 3000 {}", members.join(" ")));
    let mut store = Caller::start(&mut node, "SUNIONSTORE d a b");
    node.pass(10);
    assert_eq!([store.finish(&mut node), store.finish(&mut node)], ["", "300"]);
    assert_eq!(["total_jobs", "total_jobs_outdated"].map(|field| node.info(field)), ["2", "0"]);
}

#[test]
fn estimates_heed_what_makes_a_command_long() {
    let mut node = Node::new("");
    let small: Vec<_> = (0..200).map(|key| format!("small{key}")).collect();
    for key in &small {
        fill(&mut node, key, key, 0..100);
    }
    fill(&mut node, "ids", "", 0..100_000);
    fill(&mut node, "long", &"a".repeat(1000), 0..200);
    node.hold_tasks();
    for (command, jobs) in [
        (format!("SUNIONCARD 200 {}", small.join(" ")), 1),
        (format!("SSCAN long 0 COUNT 100 MATCH *{}b", "a".repeat(100)), 1),
        (format!("SSCAN long 0 COUNT 100 MATCH {}*", "a".repeat(100)), 0),
        ("SORT ids LIMIT 0 10".to_owned(), 0),
        ("SINTERSTORE d ids small0".to_owned(), 0),
        ("SUNIONSTORE d ids small0".to_owned(), 0),
        ("CONFIG SET set-compress-integers no".to_owned(), 0),
        ("SUNIONSTORE d ids small0".to_owned(), 1),
    ] {
        let mut caller = Caller::start(&mut node, &command);
        assert_eq!(node.held_tasks(), jobs, "{command:.40}");
        assert_ne!(caller.finish(&mut node), "");
    }
}

#[test]
fn writes_get_past_a_shared_set_whose_expired_members_are_announced() {
    for (sharer, reply) in [("SUNIONSTORE d b a", "200"), ("SMEMBERS a", "[m")] {
        let mut node = with_two_sets("--notify-keyspace-events Ss");
        let mut subscriber = Caller::start(&mut node, "PSUBSCRIBE *");
        let members: Vec<_> = (0..200).map(|number| format!("m{number}")).collect();
        node.expect(&format!("SPEXPIRE a 10 MEMBERS 200 {}", members.join(" ")));
        subscriber.replies(&mut node);
        let mut sharer = Caller::start(&mut node, sharer);
        node.pass(10);
        let mut writer = Caller::start(&mut node, "DEL a");
        let mut replies = String::new();
        for _ in 0..20 {
            replies += &writer.finish(&mut node);
            sharer.offer(&mut node);
        }
        assert_eq!(replies, "0");
        assert!(sharer.replies(&mut node).starts_with(reply));
        assert_eq!(subscriber.replies(&mut node).matches(":m").count(), 200);
    }
}
