//! Tests of the syntax of set expressions, and of the error replies for invalid ones.

use setd::internal::{MAX_DEPTH, MAX_OPERANDS};

use crate::chain;
use crate::support::Ask;
use crate::support::memory::Node;

#[test]
fn each_mistake_has_its_position_and_cause() {
    const TERM: &str = "expected a key such as $1, '(' or atleast, but found";
    let count = "the count of atleast must be from 1 to the number of its expressions, which is 2";
    let mistakes = [
        ("", 1, format!("{TERM} the end")),
        ("  ", 3, format!("{TERM} the end")),
        ("fans", 1, format!("{TERM} 'f'")),
        ("$1 &", 5, format!("{TERM} the end")),
        ("$1 && $2", 5, format!("{TERM} '&'")),
        ("-$1", 1, format!("{TERM} '-'")),
        ("()", 2, format!("{TERM} ')'")),
        (r"$1 | \xc3\xa9", 6, format!(r"{TERM} '\xc3'")),
        ("$", 2, "expected the number of a key, but found the end".into()),
        ("$ 1", 2, "expected the number of a key, but found ' '".into()),
        ("$1 | $0", 6, "keys are numbered from $1".into()),
        ("$1 | $3", 6, "there is no such key, since numkeys is 2".into()),
        ("$18446744073709551617", 1, "there is no such key, since numkeys is 2".into()),
        ("$1 $2", 4, "expected an operator (&, |, - or ^), but found '$'".into()),
        (r"$1\x00", 3, r"expected an operator (&, |, - or ^), but found '\x00'".into()),
        ("($1 + $2)", 5, "expected an operator (&, |, - or ^) or ')', but found '+'".into()),
        ("$1 | $2 & $1", 9, "'&' follows '|', and different operators need parentheses".into()),
        ("($1 - $2 ^ $1)", 10, "'^' follows '-', and different operators need parentheses".into()),
        ("$1 & (($2)", 11, "the '(' at position 6 is not closed".into()),
        ("($1))", 5, "this ')' has no '('".into()),
        ("atleast 1", 9, "expected '(', but found '1'".into()),
        ("atleast($1, $2)", 9, "expected the count of atleast, but found '$'".into()),
        ("atleast(-1, $2)", 9, "expected the count of atleast, but found '-'".into()),
        ("atleast(1)", 10, "expected ',' and an expression, but found ')'".into()),
        ("atleast(1, $1,)", 15, format!("{TERM} ')'")),
        (
            "atleast(2, $1 $2)",
            15,
            "expected an operator (&, |, - or ^), ',' or ')', but found '$'".into(),
        ),
        ("atleast(0, $1", 14, "the '(' at position 8 is not closed".into()),
        ("atleast( 0, $1, $2)", 10, count.into()),
        ("atleast(3, $1, $2)", 9, count.into()),
    ];
    let mut node = Node::new("");
    for (text, position, cause) in mistakes {
        for command in ["SQUERY", "SQUERYCARD", "SQUERYFACETS", "SQUERYSTORE result"] {
            let reply = node.ask(&format!("{command} \"{text}\" 2 a b"));
            assert_eq!(reply, format!("-ERR invalid expression at position {position}: {cause}"));
        }
    }
}

#[test]
fn white_space_and_the_case_of_atleast_are_free() {
    Node::new("").expect(
        r#"SADD a 1 2 3
        SADD b 2 3 4
        SQUERY "\t( $1\r\n-$02 ) " 2 a b => [1]
        SQUERY "AtLeast ( 2 ,$1,$2, $1&$2 )" 2 a b ASC => [2 3]"#,
    );
}

#[test]
fn the_deepest_and_the_largest_expressions_work() {
    let mut node = Node::new("");
    node.expect("SADD a 1 2 x\nSADD b 2 3 y");
    let nested = |depth: usize, levels: &[&str]| {
        let openings: String = levels.iter().cycle().take(depth).copied().collect();
        format!("'{openings}$1{}' 2 a b", ")".repeat(depth))
    };
    for (levels, count) in [
        (&["("][..], 3),
        (&["$1 & (", "$2 | ("], 3),
        (&["$1 - ("], 3),
        (&["$2 ^ (", "atleast(2, $1, $2, "], 2),
    ] {
        let deepest = nested(MAX_DEPTH, levels);
        node.expect(&format!(
            "SQUERYCARD {deepest} => {count}\nSQUERYSTORE c {deepest} => {count}"
        ));
        for depth in [MAX_DEPTH + 1, 100_000] {
            let reply = node.ask(&format!("SQUERY {}", nested(depth, levels)));
            assert!(reply.ends_with(": parentheses are nested more than 64 deep"), "{reply}");
        }
    }

    let keys: Vec<_> = (0..=MAX_OPERANDS).map(|key| format!("k{key}")).collect();
    for (key, name) in keys.iter().enumerate().step_by(5) {
        node.expect(&format!("SADD {name} all {key} {}", key + 5));
    }
    let keys = format!("{} {}", keys.len(), keys.join(" "));
    let all = |between| chain(1..=MAX_OPERANDS, between);
    node.expect(&format!(
        "SQUERY '{}' {keys} DESC LIMIT 2 => [all 100000]
        SQUERY '{}' {keys} ASC => [0 100000]
        SQUERYCARD 'atleast(2, {})' {keys} => 20000
        SQUERY 'atleast(20000, {})' {keys} => [all]",
        all("|"),
        all("^"),
        all(","),
        all(","),
    ));
    let reply = node.ask(&format!("SQUERY '{}|$1' {keys}", all("|")));
    assert!(reply.ends_with(": there are more than 100000 operands"), "{reply}");
}
