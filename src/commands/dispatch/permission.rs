//! The admission gate's ACL check: compares a request with its user's rules, and records each
//! denial in the ACL log. ACL DRYRUN and scripts use [`check_rights`] directly.

use std::borrow::Cow;

use super::context::{Caller, Command, Context};
use super::databases::AclRequest;
use super::description::describe_client;
use super::spec::{ChannelUse, DatabaseUse, Flags};
use crate::clients::acl::{
    AccessRequest, Channels, Denial, DenialContext, DenialDetails, DenialReason, User,
};
use crate::commands::common::{Error, MAX_QUOTED, Outcome, Words};

/// A denial by the ACL rules. The rules' own [`Denial`] gives only a position in the request. This
/// has the name of what the user lacks the right to, for the error reply and the ACL log.
pub struct DeniedAccess<'a> {
    reason: DenialReason,
    /// The command, key, channel or database.
    object: Cow<'a, [u8]>,
}

impl DeniedAccess<'_> {
    /// The message that names the user and the object. It serves ACL DRYRUN, and denials of a
    /// command, whose name is no secret.
    pub fn explain(&self, user: &User) -> Vec<u8> {
        let action: &[u8] = if self.reason == DenialReason::Command { b"run" } else { b"access" };
        let object = &self.object[..self.object.len().min(8 * MAX_QUOTED)];
        let kind = self.reason.name().as_bytes();
        [b"User ", user.name(), b" has no permissions to ", action, b" the '", object, b"' ", kind]
            .concat()
    }

    /// The error reply, worded as Redis does for this kind of caller.
    fn to_error(&self, user: &User, caller: Caller) -> Error {
        const CHANGED: &[u8] = b"NOPERM ACLs rules changed between the moment the transaction was \
            accumulated and the EXEC call. This command is no longer allowed for the following \
            reason: no permission to ";
        let cause = match (caller, self.reason) {
            (Caller::Transaction, DenialReason::Key) => b"touch the specified keys".to_vec(),
            (Caller::Transaction, DenialReason::Channel) => {
                b"access one of the channels used as arguments".to_vec()
            }
            (Caller::Transaction, DenialReason::Database) => b"access the database".to_vec(),
            (Caller::Transaction, _) => b"execute the command or subcommand".to_vec(),
            (_, DenialReason::Key) => b"No permissions to access a key".to_vec(),
            (_, DenialReason::Channel) => b"No permissions to access a channel".to_vec(),
            (_, DenialReason::Database) => b"No permissions to access database".to_vec(),
            _ => self.explain(user),
        };
        let start: &[u8] = match caller {
            Caller::Transaction => CHANGED,
            Caller::Script(_) => b"ERR ACL failure in script: ",
            Caller::Client | Caller::Replay => b"NOPERM ",
        };
        Error::Composed([start, &cause].concat())
    }
}

/// Checks a request against a user's rules, and logs nothing. Its arity must have been checked.
#[inline]
pub fn check_rights<'a>(user: &User, request: &AclRequest<'a>) -> Result<(), DeniedAccess<'a>> {
    let AclRequest { command, words, .. } = *request;
    if command.flags.contains(Flags::NO_AUTH) {
        return Ok(());
    }
    // With a wrong count of keys, the handler fails before it touches any.
    let keys = command.keys_in(words).unwrap_or_default();
    let channels = match command.channels {
        ChannelUse::None => Channels::Names(&[]),
        ChannelUse::Publishes => Channels::Names(&words[1..2]),
        ChannelUse::Subscribes => Channels::Names(&words[1..]),
        ChannelUse::SubscribesToPatterns => Channels::Patterns(&words[1..]),
    };
    let access = AccessRequest {
        command: command.number,
        first_argument: words.get(1).copied(),
        keys: &keys,
        key_permissions: command.key_uses.map(|key_use| key_use.rights()),
        channels,
        databases: request,
    };
    user.check(&access).map_err(|denial| {
        let (reason, object) = match denial {
            Denial::Database(db) => (DenialReason::Database, db.to_string().into_bytes().into()),
            Denial::Command => (DenialReason::Command, command.name.as_bytes().into()),
            Denial::Key(position) => (DenialReason::Key, keys[position].into()),
            Denial::Channel(position) => (DenialReason::Channel, words[1 + position].into()),
        };
        DeniedAccess { reason, object }
    })
}

/// Checks authentication and rights, for a client that has not logged in or whose user has limits.
/// For a SELECT that is being queued, it also notes the database for the commands behind it.
#[inline(never)]
pub fn check_user(
    context: &mut Context<'_>,
    caller: Caller,
    command: &Command,
    words: Words<'_>,
) -> Outcome {
    let instance = &*context.instance;
    let client = &instance.clients()[context.id];
    if caller == Caller::Client
        && !instance.is_authenticated(client)
        && !command.flags.contains(Flags::NO_AUTH)
    {
        return Err(Error::Coded("NOAUTH Authentication required."));
    }
    let user = &instance.users()[client.user];
    // A command that is being queued will run in the database of the last SELECT in the queue.
    let queue = client.transaction.as_ref().filter(|_| caller == Caller::Client);
    let selected = queue.and_then(|queue| queue.selected_db).map_or(context.db, usize::from);
    let request =
        AclRequest { command, words, selected, database_count: instance.config().databases };
    let Err(denied) = check_rights(user, &request) else {
        if command.databases == DatabaseUse::Selects
            && let Some(queue) = &mut context.client().transaction
        {
            let named = request.named_at(1).and_then(|db| u16::try_from(db).ok());
            queue.selected_db = named.or(queue.selected_db);
        }
        return Ok(());
    };
    let error = denied.to_error(user, caller);
    let denial_context = acl_log_context(context, caller);
    let violation = DenialDetails::new(denied.reason, denial_context, &denied.object, user.name());
    log_violation(context, violation, words);
    Err(error)
}

/// Records a failed login in the ACL log. `command` names the command that gave the password.
pub fn log_failed_login(context: &mut Context<'_>, command: &str, user: &[u8], words: Words<'_>) {
    let denial_context = acl_log_context(context, context.caller);
    log_violation(
        context,
        DenialDetails::new(DenialReason::Auth, denial_context, command.as_bytes(), user),
        words,
    );
}

/// The `context` field of an ACL log entry: top level, transaction or script.
fn acl_log_context(context: &Context<'_>, caller: Caller) -> DenialContext {
    if caller.is_script() {
        DenialContext::Script
    } else if caller == Caller::Transaction
        || context.instance.clients()[context.id].transaction.is_some()
    {
        DenialContext::Transaction
    } else {
        DenialContext::Request
    }
}

#[cold]
fn log_violation(context: &mut Context<'_>, violation: DenialDetails, words: Words<'_>) {
    let mut client = describe_client(context, words, &context.instance.clients()[context.id]);
    // The description ends in a line break, which the ACL log omits.
    client.pop();
    let instance = &mut *context.instance;
    instance.stats.totals.denials[violation.reason as usize] += 1;
    let timestamp = instance.clock().microseconds() / 1000;
    let max_len = instance.config().acllog_max_len;
    instance.acl_log.add(violation, client, timestamp, instance.monotonic_now(), max_len);
}
