//! Formats commands for MONITOR, and removes their passwords for MONITOR and the slow log.

use std::fmt::Write;

use super::context::Context;
use crate::commands::common::{Words, is};
use crate::config::is_secret;
use crate::formats::resp::Reply;
use crate::formats::text::Quoted;

/// Pushes a command's line to every client in MONITOR mode. `words` must hold no password.
pub fn show_to_monitors(context: &mut Context<'_>, db: usize, words: Words<'_>) {
    let instance = &mut *context.instance;
    if instance.listeners().monitors.is_empty() {
        return;
    }
    let source = if context.caller.is_script() {
        "lua"
    } else {
        &instance.clients()[context.id].peer.address
    };
    let time = instance.clock().microseconds();
    let mut text = format!("{}.{:06} [{db} {source}]", time / 1_000_000, time % 1_000_000);
    for word in words {
        let _ = write!(text, " {}", Quoted(word));
    }
    let mut line = Reply::default();
    line.status(text);
    instance.notifier().push_to_monitors(&line);
}

/// The request with its passwords replaced, even if it is malformed. `command` is the name in its
/// command spec, since `rename-command` may have changed the name in `words`.
pub fn redacted<'a>(command: &str, words: Words<'a>) -> Vec<&'a [u8]> {
    let follows_auth =
        |at: usize| words[at.saturating_sub(2)..at].iter().any(|word| is(word, "auth"));
    let is_password = |at: usize| match command {
        "auth" => true,
        "hello" => follows_auth(at),
        "config|set" => is_secret(words[at - 1]),
        "acl|setuser" => at > 1,
        // ACL DRYRUN holds another request, which may be any of the above.
        "acl|dryrun" => at > 3,
        _ => false,
    };
    (0..words.len())
        .map(|at| if at > 0 && is_password(at) { b"(redacted)" } else { words[at] })
        .collect()
}
