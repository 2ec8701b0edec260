//! Tests of the `SQUERY` commands, which evaluate set expressions such as `$1 & ($2 - $3)`.

mod commands;
mod costs;
mod model;
mod parsing;
mod random;
mod replay;
#[path = "../support/mod.rs"]
mod support;

use support::Ask;

fn add(server: &mut impl Ask, key: &str, members: impl IntoIterator<Item = impl ToString>) {
    let members: Vec<_> = members.into_iter().map(|member| member.to_string()).collect();
    for some in members.chunks(5000) {
        server.expect(&format!("SADD {key} {}", some.join(" ")));
    }
}

/// Joins the `operands`, written as `$1`, `$2` and so on, with `between`.
fn chain(operands: std::ops::RangeInclusive<usize>, between: &str) -> String {
    operands.map(|operand| format!("${operand}")).collect::<Vec<_>>().join(between)
}
