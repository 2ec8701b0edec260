//! Tests of the compression of members with patterns, as far as commands and directives show it.

mod support;

use support::memory::Node;
use support::patterns::*;
use support::{Ask, request};

#[test]
fn the_directive_turns_it_off_for_new_sets_and_the_encoding_stays() {
    let list = |name: Name, len| (0..len).map(name).collect::<Vec<_>>().join(" ");
    let mut node = Node::new("");
    let cases = [
        (list(USER, 100), "packed-coded", "packed"),
        (list(UUID, 2), "packed-coded", "packed"),
        (list(USER, 200), "ordered", "table"),
        (list(UUID, 200), "table-coded", "table"),
        (format!("{} {}", list(USER, 200), list(UUID, 2)), "ordered+table-coded", "table"),
        (format!("{} word", list(ADDRESS, 200)), "ordered+table", "table"),
    ];
    for (members, coded, plain) in cases {
        node.expect(&format!(
            "FLUSHALL
            CONFIG SET set-compress-strings yes => OK
            SADD on {members}
            CONFIG SET set-compress-strings no => OK
            SADD off {members}
            SUNIONSTORE renewed on
            OBJECT LAYOUT on => {coded}
            OBJECT LAYOUT off => {plain}
            OBJECT LAYOUT renewed => {plain}
            OBJECT ENCODING on => hashtable
            SDIFFCARD 2 on off => 0
            SDIFFCARD 2 off on => 0
            CONFIG SET set-compress-strings yes
            SUNIONSTORE off off
            OBJECT LAYOUT off => {coded}"
        ));
        assert_eq!(node.ask("SORT on ALPHA"), node.ask("SORT renewed ALPHA"));
    }
}

#[test]
fn algebra_that_moves_many_members_between_layouts_is_a_job() {
    let mut node = Node::new("");
    node.hold_tasks();
    let mut add = |key: &str, form| {
        let members: Vec<_> = (0..2500).map(|n| format!("{}:{n}", WORD(form))).collect();
        node.expect(&format!("SADD {key} {}", members.join(" ")));
    };
    for form in 0..24 {
        add(&WORD(form), form);
        add("rising", form);
        add("falling", 23 - form);
    }
    let keys = |count| (0..count).map(WORD).collect::<Vec<_>>().join(" ");
    node.expect(&format!("SUNIONSTORE all {} => 40000", keys(16)));
    for command in
        [format!("SUNIONSTORE all {}", keys(17)), "SDIFFCARD 2 rising falling".to_owned()]
    {
        let client = node.connect();
        node.feed(client, &mut request(&command));
        assert_eq!(node.held_tasks(), 1, "{command}");
        node.run_tasks();
    }
}
