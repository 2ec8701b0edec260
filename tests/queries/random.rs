//! Tests that `SQUERY` with `RANDOM` returns each member of a result equally often.

use crate::add;
use crate::support::memory::Node;
use crate::support::patterns::{Name, USER, WORD};
use crate::support::uniformity::assert_uniform;
use crate::support::{Ask, sorted};

fn picks(node: &mut Node, query: &str, count: usize, times: usize) -> Vec<Vec<u8>> {
    let mut picks = Vec::new();
    for _ in 0..times {
        let members = sorted(&node.ask(&format!("SQUERY {query} RANDOM {count}")));
        assert!(members.len() == count && members.is_sorted_by(|a, b| a < b), "{members:?}");
        picks.extend(members.into_iter().map(String::into_bytes));
    }
    picks
}

#[test]
fn members_of_several_operands_and_layouts_are_no_likelier() {
    const MIXED: Name = |n| [|n: u64| (n * 999).to_string(), USER, WORD][n as usize % 3](n);
    let mut node = Node::new("");
    add(&mut node, "a", (0..900).map(MIXED));
    add(&mut node, "b", (600..1200).map(MIXED));
    add(&mut node, "c", (700..800).map(MIXED));
    add(&mut node, "all", (0..9000).map(MIXED));
    let expired: Vec<_> = (0..100).map(MIXED).collect();
    node.expect(&format!("SPEXPIRE a 10 MEMBERS 100 {}", expired.join(" ")));
    node.pass(10);
    for (expression, len) in [
        ("$1", 800),
        ("($1 | $2 | $3) & $4", 1100),
        ("$1 ^ $2 ^ $3", 900),
        ("atleast(2, $1, $2, $3) - $3", 200),
        ("atleast(3, $1, $2, $3, $4)", 300),
    ] {
        // A small count is drawn from the operands, and a large one is sampled from the whole
        // result.
        for count in [2, 150] {
            let query = format!("'{expression}' 4 a b c all");
            let picks = picks(&mut node, &query, count, 20 * len / count);
            assert_uniform(len, picks.into_iter());
        }
    }
}

#[test]
fn a_result_that_draws_hardly_meet_is_as_uniform() {
    let mut node = Node::new("");
    add(&mut node, "a", (0..1500).map(WORD));
    add(&mut node, "b", (1470..3000).map(WORD));
    assert_uniform(30, picks(&mut node, "'$1 & $2' 2 a b", 1, 1500).into_iter());
}
