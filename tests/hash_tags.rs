//! Tests of `require-hash-tag`, which makes the keys of a command, transaction or script share one
//! hash tag.

mod support;

use support::Ask;
use support::memory::Node;

fn strict() -> Node {
    Node::new("--require-hash-tag yes")
}

#[test]
fn the_keys_of_a_command_share_one_tag() {
    let mut node = strict();
    node.expect(
        "SADD {a}1 x y => 2
        SADD x{a}2{b} y => 1
        SADD a y => 1
        SINTER {a}1 x{a}2{b} a => [y]
        SUNION {}a {}a => []
        SUNION {}a {}b => -CROSSSLOT...
        SUNION {a {a} => -CROSSSLOT...",
    );
    for command in [
        "SINTER {a}1 {b}1",
        "SDIFF {a}1 {a}2 plain",
        "SUNIONSTORE {b}1 {a}1",
        "SINTERCARD 2 {a}1 {b}1",
        "SQUERYCARD '$1 | $2' 2 {a}1 {b}1",
        "SQUERYSTORE {b}1 $1 1 {a}1",
        "SMOVE {a}1 {b}1 x",
        "RENAME {a}1 {b}1",
        "COPY {a}1 {b}1",
        "WATCH {a}1 {b}1",
        "EVAL 'return 1' 2 {a}1 {b}1",
    ] {
        node.expect(&format!("{command} => -CROSSSLOT..."));
    }
    node.expect(
        "EXISTS {a}1 {b}1 => 1
        TOUCH {a}1 {b}1 => 1
        CONFIG SET require-hash-tag no
        COPY {a}1 {b}1 => 1
        CONFIG SET require-hash-tag yes
        DEL {a}1 {b}1 => 2
        UNLINK a {b}1 => 1",
    );
}

#[test]
fn a_transaction_with_two_tags_does_nothing() {
    let mut node = strict();
    for other in ["SADD {b}1 x", "DEL {a}1 {b}1", "EVAL 'return 1' 1 {b}1"] {
        node.expect(&format!(
            "MULTI\nPING\nSADD {{a}}1 x\n{other} => -CROSSSLOT...\nEXEC => -EXECABORT...\nDBSIZE => 0"
        ));
    }
    node.expect("MULTI\nSADD {b}1 x\nSADD {b}2 x\nEXEC => [1 1]\nSADD {a}1 x => 1");
}

#[test]
fn a_script_keeps_to_the_tag_of_its_keys_or_its_transaction() {
    let mut node = strict();
    let add = "EVAL \"return redis.call('SADD', ARGV[1], 'x')\"";
    node.expect(&format!(
        "{add} 1 {{a}}1 {{a}}2 => 1
        {add} 1 {{a}}1 {{b}}2 => -CROSSSLOT...
        {add} 0 {{b}}3 => 1
        EVAL \"redis.call('SCARD', '{{a}}1') return redis.call('DEL', '{{b}}3')\" 0 => -CROSSSLOT...
        MULTI
        SCARD {{a}}1
        {add} 0 {{b}}4
        EXEC => [0 -CROSSSLOT...
        DBSIZE => 2"
    ));
}
