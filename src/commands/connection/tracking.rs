//! Handlers for client-side caching: `CLIENT TRACKING`, `CLIENT CACHING`, `CLIENT GETREDIR` and
//! `CLIENT TRACKINGINFO`.
//!
//! A client that turns tracking on gets an invalidation message when a key that it may have cached
//! changes. This file validates and reports a client's settings, its [`TrackingOptions`]. The
//! `clients` module remembers the keys and sends the messages.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Included, Unbounded};

use bytes::Bytes;

use crate::clients::{TrackingMode, TrackingOptions};
use crate::commands::common::{Error, MAX_QUOTED, OptionKeyword, Options, Outcome, Words};
use crate::commands::dispatch::Context;
use crate::formats::text::Quoted;

/// `CLIENT TRACKING (ON | OFF) [REDIRECT client-id] [PREFIX prefix]... [BCAST] [OPTIN] [OPTOUT]
/// [NOLOOP]`: turns invalidation messages on or off.
///
/// By default, the server tracks the keys that the client reads. With `OPTIN` or `OPTOUT`, `CLIENT
/// CACHING` chooses which reads count. With `BCAST`, the client hears of every key that has one of
/// the prefixes, or of all keys if it gives none. `REDIRECT` sends the messages to another
/// connection, and `NOLOOP` leaves out the client's own writes.
pub fn tracking(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut options = Options(&words[3..]);
    let mut settings = TrackingOptions::default();
    let mut broadcast = false;
    let mut opt_in = false;
    let mut opt_out = false;
    let mut prefixes = Vec::new();
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"redirect" if settings.redirect.is_some() && !options.0.is_empty() => {
                return Err(Error::Plain("A client can only redirect to a single other client"));
            }
            b"redirect" => {
                let number = options.integer()?;
                let mut clients = context.instance.clients().iter_except_closing_now();
                let Some(target) = clients.find(|client| client.id.number as i64 == number) else {
                    return Err(Error::Plain("The client ID you want redirect to does not exist"));
                };
                settings.redirect = Some(target.id);
            }
            b"prefix" => prefixes.push(options.value()?),
            b"bcast" => broadcast = true,
            b"optin" => opt_in = true,
            b"optout" => opt_out = true,
            b"noloop" => settings.no_loop = true,
            _ => return Err(Error::Syntax),
        }
    }
    let instance = &mut *context.instance;
    match OptionKeyword::of(words[2]).bytes() {
        b"off" => instance.notifier().disable_tracking(context.id),
        b"on" => {
            let current = instance.clients()[context.id].tracking.as_deref();
            if !broadcast && !prefixes.is_empty() {
                return Err(Error::Plain("PREFIX option requires BCAST mode to be enabled"));
            }
            settings.mode =
                choose_mode(broadcast, opt_in, opt_out, current.map(|current| current.mode))?;
            check_overlap(&prefixes, current)?;
            if broadcast && prefixes.is_empty() {
                // Every key starts with the empty prefix.
                prefixes.push(b"");
            }
            settings.prefixes = prefixes.into_iter().map(Bytes::copy_from_slice).collect();
            instance.notifier().enable_tracking(context.id, settings);
        }
        _ => return Err(Error::Syntax),
    }
    context.reply_ok()
}

/// Returns the tracking mode that the options ask for. Fails if they contradict each other, or the
/// `current` mode of a client that has tracking on already.
fn choose_mode(
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    current: Option<TrackingMode>,
) -> Result<TrackingMode, Error> {
    let cannot_switch = |what| {
        let remedy = "before disabling tracking for this client, and then re-enabling it with a different mode.";
        Err(Error::of(format_args!("You can't switch {what} {remedy}")))
    };
    if current.is_some_and(|current| (current == TrackingMode::Broadcast) != broadcast) {
        return cannot_switch("BCAST mode on/off");
    }
    if broadcast && (opt_in || opt_out) {
        return Err(Error::Plain("OPTIN and OPTOUT are not compatible with BCAST"));
    }
    if opt_in && opt_out {
        return Err(Error::Plain("You can't specify both OPTIN mode and OPTOUT mode"));
    }
    if (opt_in && current == Some(TrackingMode::OptOut))
        || (opt_out && current == Some(TrackingMode::OptIn))
    {
        return cannot_switch("OPTIN/OPTOUT mode");
    }
    Ok(if broadcast {
        TrackingMode::Broadcast
    } else if opt_in {
        TrackingMode::OptIn
    } else if opt_out {
        TrackingMode::OptOut
    } else {
        TrackingMode::Reads
    })
}

/// Fails if one of the `new` prefixes overlaps another of them, or a prefix of the client's
/// `current` settings. Two prefixes overlap if one starts with the other.
fn check_overlap(new: Words<'_>, current: Option<&TrackingOptions>) -> Outcome {
    if let Some(current) = current {
        for &prefix in new {
            if let Some(other) = overlapping(&current.prefixes, prefix) {
                return Err(overlap_error(prefix, "an existing", other));
            }
        }
    }
    // If any prefixes overlap, then two that are neighbours in sorted order do. The original
    // positions are kept so that the error names the two in the order of the request.
    let mut sorted: Vec<(&[u8], usize)> = new.iter().copied().zip(0..new.len()).collect();
    sorted.sort_unstable();
    for &[(short, short_at), (long, long_at)] in sorted.array_windows::<2>() {
        if long.starts_with(short) {
            let first = new[short_at.min(long_at)];
            let second = new[short_at.max(long_at)];
            return Err(overlap_error(first, "another provided", second));
        }
    }
    Ok(())
}

/// Returns one of the `existing` prefixes that starts with `prefix`, or that `prefix` starts with.
fn overlapping<'a>(existing: &'a BTreeSet<Bytes>, prefix: &[u8]) -> Option<&'a [u8]> {
    let before = existing.range::<[u8], _>((Unbounded, Excluded(prefix))).next_back();
    let after = existing.range::<[u8], _>((Included(prefix), Unbounded)).next();
    // The neighbours in sorted order would be enough if no existing prefixes overlapped. But BCAST
    // without PREFIX adds the empty prefix unchecked, and others can sort between it and `prefix`,
    // so the first entry is tried too.
    let candidates = [existing.first(), before, after].into_iter().flatten();
    candidates
        .map(|other| &other[..])
        .find(|&other| prefix.starts_with(other) || other.starts_with(prefix))
}

/// Builds the error for two overlapping prefixes. `origin` is the words that say where `other` came
/// from.
fn overlap_error(prefix: &[u8], origin: &str, other: &[u8]) -> Error {
    let shown =
        |word: &[u8]| Quoted(&word[..word.len().min(MAX_QUOTED)]).to_string().replace('"', "'");
    let prefix = shown(prefix);
    let other = shown(other);
    Error::of(format_args!(
        "Prefix {prefix} overlaps with {origin} prefix {other}. Prefixes for a single client must not overlap."
    ))
}

/// `CLIENT CACHING (YES | NO)`: makes an exception for the next command. `YES` tracks its keys in
/// `OPTIN` mode, and `NO` leaves them untracked in `OPTOUT` mode.
pub fn caching(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let settings = context.client().tracking.as_mut().ok_or(Error::Plain(
        "CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
    ))?;
    match (OptionKeyword::of(words[2]).bytes(), settings.mode) {
        (b"yes", TrackingMode::OptIn) | (b"no", TrackingMode::OptOut) => {
            settings.has_exception = true
        }
        (b"yes", _) => {
            return Err(Error::Plain(
                "CLIENT CACHING YES is only valid when tracking is enabled in OPTIN mode.",
            ));
        }
        (b"no", _) => {
            return Err(Error::Plain(
                "CLIENT CACHING NO is only valid when tracking is enabled in OPTOUT mode.",
            ));
        }
        _ => return Err(Error::Syntax),
    }
    context.reply_ok()
}

/// `CLIENT GETREDIR`: replies with the ID of the client that gets this one's invalidation messages,
/// with 0 if they are not redirected, or with -1 if tracking is off.
pub fn get_redirect(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply.integer(context.instance.clients()[context.id].redirect_number());
    Ok(())
}

/// `CLIENT TRACKINGINFO`: replies with a map of the connection's tracking flags, redirection and
/// prefixes.
pub fn tracking_info(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let clients = context.instance.clients();
    let reply = &mut *context.reply;
    let client = &clients[context.id];
    let off = TrackingOptions::default();
    let settings = client.tracking.as_deref().unwrap_or(&off);
    let flags = [
        (true, if client.tracking.is_some() { "on" } else { "off" }),
        (settings.mode == TrackingMode::Broadcast, "bcast"),
        (settings.mode == TrackingMode::OptIn, "optin"),
        (settings.mode == TrackingMode::OptOut, "optout"),
        (
            settings.has_exception,
            if settings.mode == TrackingMode::OptIn { "caching-yes" } else { "caching-no" },
        ),
        (settings.no_loop, "noloop"),
        (settings.redirect.is_some_and(|target| !clients.contains(target)), "broken_redirect"),
    ];
    let flags = flags.iter().filter(|(applies, _)| *applies);
    reply.map(3);
    reply.bulk("flags");
    reply.set(flags.clone().count());
    for (_, flag) in flags {
        reply.bulk(flag);
    }
    reply.bulk("redirect");
    reply.integer(client.redirect_number());
    reply.bulk("prefixes");
    reply.bulk_array(&settings.prefixes);
    Ok(())
}
