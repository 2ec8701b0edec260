//! Tests how a query's cost grows, by running it at one size and at ten times that size. Cost is
//! counted in the engine's *steps* (lookups, members visited, memory allocated).

use crate::add;
use crate::chain;
use crate::support::memory::Node;
use crate::support::patterns::{ADDRESS, Name, SKU, SUBNET, USER, WORD};
use crate::support::request;

const INTEGER: Name = |n| n.to_string();
const SPARSE: Name = |n| (n * 0x9e37_79b9_7f4a).to_string();

fn steps(node: &mut Node, query: &str) -> usize {
    let mut input = request(query);
    setd::internal::take_steps();
    node.feed(node.client, &mut input);
    let steps = setd::internal::take_steps();
    let reply = node.drain(node.client);
    assert!(!reply.starts_with('-'), "{query:.100}: {reply}");
    steps
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build counts steps")]
fn a_page_costs_the_same_in_a_larger_result() {
    for name in [INTEGER, SPARSE, USER, SKU, ADDRESS, SUBNET] {
        let mut both = [6000, 60_000].map(|size| {
            let mut node = Node::new("");
            add(&mut node, "a", (0..size).step_by(2).map(name));
            add(&mut node, "b", (0..size).step_by(3).map(name));
            add(&mut node, "c", (0..size).step_by(5).map(name));
            (node, name(size / 2))
        });
        for expression in ["$1 & $2", "($1 | $2) - $3", "$1 ^ $2", "atleast(2, $1, $2, $3)"] {
            for direction in ["ASC", "DESC"] {
                let [smaller, larger] = both.each_mut().map(|(node, middle)| {
                    steps(
                        node,
                        &format!(
                            "SQUERY '{expression}' 3 a b c {direction} AFTER {middle} LIMIT 20"
                        ),
                    )
                });
                let what = format!("{expression} {direction} of {}", name(1));
                assert!(larger <= 2 * smaller + 3000, "{what}: {smaller}, then {larger}");
            }
        }
    }
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build counts steps")]
fn many_operands_cost_about_as_much_as_their_members() {
    const EACH: u64 = 5;
    for name in [INTEGER, SPARSE, USER, WORD] {
        let mut both = [300, 3000].map(|count| {
            let mut node = Node::new("");
            add(&mut node, "all", (0..count * EACH * 4).map(name));
            let mut keys = format!("{} all", count + 1);
            for key in 0..count {
                add(&mut node, &format!("k{key}"), (0..EACH).map(|n| name(n * count / 2 + key)));
                keys += &format!(" k{key}");
            }
            (node, count as usize + 1, keys)
        });
        let shapes: [fn(usize) -> String; 7] = [
            |last| format!("({}) - $1", chain(2..=last, "|")),
            |last| format!("($1 ^ $2) - ({})", chain(2..=last, "|")),
            |last| format!("$1 - ({})", chain(2..=last, "^")),
            |last| chain(1..=last, "^"),
            |last| format!("atleast(3, {})", chain(1..=last, ",")),
            |last| format!("$1 - atleast(2, {})", chain(2..=last, ",")),
            |last| (2..=last).map(|it| format!("(${it} & $1)")).collect::<Vec<_>>().join("|"),
        ];
        for shape in shapes {
            let [smaller, larger] = both.each_mut().map(|(node, last, keys)| {
                steps(node, &format!("SQUERYCARD '{}' {keys}", shape(*last)))
            });
            assert!(
                larger <= 20 * smaller,
                "{} of {}: {smaller}, then {larger}",
                shape(3),
                name(1)
            );
        }
    }
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build counts steps")]
fn nesting_and_duplicates_add_no_more_than_their_share() {
    let mut node = Node::new("");
    add(&mut node, "a", (0..20_000u64).map(|n| n * 4000));
    add(&mut node, "b", (0..20_100u64).map(|n| n * 4000 + 2000));
    add(&mut node, "z", [1u64 << 40]);
    add(&mut node, "b", [1u64 << 40]);
    let [shallow, deep] = [3, 30].map(|depth| {
        let expression = format!("{}$1 & $2{}", "((".repeat(depth), ") | $3) & $2".repeat(depth));
        steps(&mut node, &format!("SQUERYCARD '{expression}' 3 a b z"))
    });
    assert!(deep <= 10 * shallow, "{shallow}, then {deep}");
    let [few, many] = [2, 200].map(|times| {
        steps(&mut node, &format!("SQUERYCARD 'atleast(2{})' 2 a b", ", $1, $2".repeat(times)))
    });
    assert!(many <= 2 * few, "{few}, then {many}");
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build counts steps")]
fn more_forms_than_a_set_can_have_are_not_spelled_out() {
    let [smaller, larger] = [1000, 10_000].map(|size| {
        let mut node = Node::new("");
        for key in 0..40 {
            add(&mut node, &format!("k{key}"), (0..size).map(|n| format!("{}:{n}", WORD(key))));
        }
        let keys: Vec<_> = (0..40).map(|key| format!("k{key}")).collect();
        let query = format!("'{}' 40 {}", chain(1..=40, "^"), keys.join(" "));
        steps(&mut node, &format!("SQUERY {query} ASC LIMIT 10"))
    });
    assert!(larger <= 4 * smaller, "{smaller}, then {larger}");
}
