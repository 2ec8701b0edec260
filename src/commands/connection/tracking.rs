//! CLIENT TRACKING and its companions.

use std::collections::BTreeSet;
use std::ops::Bound::{Excluded, Included, Unbounded};

use bytes::Bytes;

use crate::clients::{Tracker, TrackingMode};
use crate::commands::common::{Error, Keyword, MAX_QUOTED, Options, Outcome, Words};
use crate::commands::dispatch::Context;
use crate::formats::text::Quoted;

pub fn tracking(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let mut options = Options(&words[3..]);
    let mut tracker = Tracker::default();
    let mut broadcast = false;
    let mut opt_in = false;
    let mut opt_out = false;
    let mut prefixes = Vec::new();
    while let Some(option) = options.keyword() {
        match option.bytes() {
            b"redirect" if tracker.redirect.is_some() && !options.0.is_empty() => {
                return Err(Error::Plain("A client can only redirect to a single other client"));
            }
            b"redirect" => {
                let number = options.integer()?;
                let mut clients = context.instance.clients.iter();
                let Some(target) = clients.find(|client| client.id.number as i64 == number) else {
                    return Err(Error::Plain("The client ID you want redirect to does not exist"));
                };
                tracker.redirect = Some(target.id);
            }
            b"prefix" => prefixes.push(options.value()?),
            b"bcast" => broadcast = true,
            b"optin" => opt_in = true,
            b"optout" => opt_out = true,
            b"noloop" => tracker.no_loop = true,
            _ => return Err(Error::Syntax),
        }
    }
    let instance = &mut *context.instance;
    let client = &mut instance.clients[context.id];
    match Keyword::of(words[2]).bytes() {
        b"off" => instance.listeners.tracking.disable(client),
        b"on" => {
            let earlier = client.tracker.as_deref();
            if !broadcast && !prefixes.is_empty() {
                return Err(Error::Plain("PREFIX option requires BCAST mode to be enabled"));
            }
            tracker.mode = mode(broadcast, opt_in, opt_out, earlier.map(|earlier| earlier.mode))?;
            check_overlap(&prefixes, earlier)?;
            if broadcast && prefixes.is_empty() {
                prefixes.push(b"");
            }
            tracker.prefixes = prefixes.into_iter().map(Bytes::copy_from_slice).collect();
            instance.listeners.tracking.enable(client, tracker);
        }
        _ => return Err(Error::Syntax),
    }
    context.ok()
}

fn mode(
    broadcast: bool,
    opt_in: bool,
    opt_out: bool,
    earlier: Option<TrackingMode>,
) -> Result<TrackingMode, Error> {
    let cannot_switch = |what| {
        let remedy = "before disabling tracking for this client, and then re-enabling it with a different mode.";
        Err(Error::of(format_args!("You can't switch {what} {remedy}")))
    };
    if earlier.is_some_and(|earlier| (earlier == TrackingMode::Broadcast) != broadcast) {
        return cannot_switch("BCAST mode on/off");
    }
    if broadcast && (opt_in || opt_out) {
        return Err(Error::Plain("OPTIN and OPTOUT are not compatible with BCAST"));
    }
    if opt_in && opt_out {
        return Err(Error::Plain("You can't specify both OPTIN mode and OPTOUT mode"));
    }
    if (opt_in && earlier == Some(TrackingMode::OptOut))
        || (opt_out && earlier == Some(TrackingMode::OptIn))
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

fn check_overlap(new: Words<'_>, earlier: Option<&Tracker>) -> Outcome {
    if let Some(earlier) = earlier {
        for &prefix in new {
            if let Some(other) = overlapping(&earlier.prefixes, prefix) {
                return Err(overlap_error(prefix, "an existing", other));
            }
        }
    }
    // Sorted, a prefix stands right before one that starts with it.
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

/// One of `existing` that starts with `prefix`, or that `prefix` starts with.
fn overlapping<'a>(existing: &'a BTreeSet<Bytes>, prefix: &[u8]) -> Option<&'a [u8]> {
    let before = existing.range::<[u8], _>((Unbounded, Excluded(prefix))).next_back();
    let after = existing.range::<[u8], _>((Included(prefix), Unbounded)).next();
    // BCAST without PREFIX adds the empty prefix unchecked, so others can lie between it and this.
    let candidates = [existing.first(), before, after].into_iter().flatten();
    candidates
        .map(|other| &other[..])
        .find(|&other| prefix.starts_with(other) || other.starts_with(prefix))
}

fn overlap_error(prefix: &[u8], whose: &str, other: &[u8]) -> Error {
    let shown =
        |word: &[u8]| Quoted(&word[..word.len().min(MAX_QUOTED)]).to_string().replace('"', "'");
    let prefix = shown(prefix);
    let other = shown(other);
    Error::of(format_args!(
        "Prefix {prefix} overlaps with {whose} prefix {other}. Prefixes for a single client must not overlap."
    ))
}

pub fn caching(context: &mut Context<'_>, words: Words<'_>) -> Outcome {
    let tracker = context.client().tracker.as_mut().ok_or(Error::Plain(
        "CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
    ))?;
    match (Keyword::of(words[2]).bytes(), tracker.mode) {
        (b"yes", TrackingMode::OptIn) | (b"no", TrackingMode::OptOut) => tracker.exception = true,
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
    context.ok()
}

pub fn redirect(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    context.reply.integer(context.instance.clients[context.id].redirect_number());
    Ok(())
}

pub fn describe(context: &mut Context<'_>, _: Words<'_>) -> Outcome {
    let clients = &context.instance.clients;
    let reply = &mut *context.reply;
    let client = &clients[context.id];
    let off = Tracker::default();
    let tracker = client.tracker.as_deref().unwrap_or(&off);
    let flags = [
        (true, if client.tracker.is_some() { "on" } else { "off" }),
        (tracker.mode == TrackingMode::Broadcast, "bcast"),
        (tracker.mode == TrackingMode::OptIn, "optin"),
        (tracker.mode == TrackingMode::OptOut, "optout"),
        (
            tracker.exception,
            if tracker.mode == TrackingMode::OptIn { "caching-yes" } else { "caching-no" },
        ),
        (tracker.no_loop, "noloop"),
        (tracker.redirect.is_some_and(|target| !clients.contains(target)), "broken_redirect"),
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
    reply.bulks(&tracker.prefixes);
    Ok(())
}
