//! Tests of the memory that data and commands take. Memory is counted for the whole process, so
//! this program has only one test.

mod support;

use setd::internal::{take_peak_memory, used_memory};
use support::memory::Node;
use support::{Ask, request};

const SIZE: usize = 100_000;

fn add(node: &mut Node, head: &str, members: impl Iterator<Item = String>) {
    let members: Vec<_> = members.collect();
    for some in members.chunks(1000) {
        let head = head.replace('#', &some.len().to_string());
        node.expect(&format!("{head} {}", some.join(" ")));
        node.pass(1);
    }
}

/// Runs `command`, and returns its peak memory in bytes beyond what was in use before.
fn peak_of(node: &mut Node, command: &str) -> usize {
    let mut input = request(command);
    let before = used_memory();
    take_peak_memory();
    node.feed(node.client, &mut input);
    let peak = take_peak_memory();
    assert!(!node.drain(node.client).starts_with('-'), "{command}");
    peak - before
}

fn scattered(n: usize) -> u64 {
    (n as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 4
}

fn expiry_times_store_no_second_copy_of_a_member() {
    let mut node = Node::new("");
    add(
        &mut node,
        "SADDEX strings EX 100 MEMBERS #",
        (0..SIZE).map(|n| format!("u{:015x}", scattered(n))),
    );
    add(
        &mut node,
        "SADDEX ids EX 100 MEMBERS #",
        (0..SIZE).map(|n| (n * 7919 % (10 * SIZE)).to_string()),
    );
    for (key, limit) in [("strings", 40), ("ids", 20)] {
        let bytes: usize = node.ask(&format!("MEMORY USAGE {key}")).parse().unwrap();
        assert!(bytes < limit * SIZE, "{key}: {bytes}");
    }
    let before = used_memory();
    for key in 0..SIZE {
        node.expect(&format!("SADDEX key:{key} EX 100 MEMBERS 1 u{:015x}", scattered(key)));
    }
    assert!(used_memory() - before < 100 * SIZE, "{}", used_memory() - before);

    let long = "m".repeat(1 << 20);
    let before = used_memory();
    node.expect(&format!("SADDEX long EX 100 MEMBERS 1 {long}"));
    assert!(used_memory() - before < long.len() * 3 / 2);
}

fn a_union_takes_a_few_times_its_result() {
    let shapes: [fn(usize) -> String; 3] =
        [|n| scattered(n).to_string(), |n| format!("m{n}m{n}"), |n| format!("m{}", scattered(n))];
    for name in shapes {
        let mut node = Node::new("");
        add(&mut node, "SADD k0", (0..SIZE / 5).map(name));
        node.expect("SADDEX k0 PX 10 MEMBERS 1 due");
        let keys: Vec<_> = (0..200).map(|key| format!("k{key}")).collect();
        for key in &keys[1..] {
            node.expect(&format!("COPY k0 {key}\nSADD {key} {}", name(SIZE + key.len())));
        }
        let size: usize = node.ask("MEMORY USAGE k0").parse().unwrap();
        for step in ["PING", "REPLICAOF primary 1"] {
            node.expect(step);
            for operands in [keys.join(" "), "k0 ".repeat(200)] {
                let peak = peak_of(&mut node, &format!("SUNIONCARD 200 {operands}"));
                assert!(peak < 6 * size, "{peak} for {size}");
                if step == "PING" {
                    let peak = peak_of(&mut node, &format!("SUNIONSTORE result {operands}"));
                    assert!(peak < 6 * size, "{peak} for {size}");
                }
            }
            node.pass(10);
        }
    }
}

fn sorting_takes_memory_only_for_its_window() {
    let mut node = Node::new("");
    add(&mut node, "SADD ids", (0..SIZE).map(|n| n.to_string()));
    add(&mut node, "SADD scores", (0..SIZE).map(|n| format!("{n}.5")));
    for key in ["ids", "scores"] {
        for options in ["", "DESC", "ALPHA", "ALPHA DESC", "BY nosort"] {
            let peak = peak_of(&mut node, &format!("SORT {key} {options} LIMIT 100 10"));
            assert!(peak < 20_000, "{key} {options}: {peak}");
        }
    }
}

#[test]
fn memory_is_proportional_to_the_work() {
    expiry_times_store_no_second_copy_of_a_member();
    a_union_takes_a_few_times_its_result();
    sorting_takes_memory_only_for_its_window();
}
