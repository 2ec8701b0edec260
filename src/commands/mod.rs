//! The commands: one table, the checks that every request passes, and a file for each family.

mod admission;
mod algebra;
mod arguments;
mod call;
mod client;
mod connection;
mod error;
mod expiry;
mod foreign;
mod info;
mod introspection;
mod keys;
mod member_expiry;
mod persistence;
mod pubsub;
mod replay;
mod replication;
mod scan;
mod scripts;
mod server;
mod set;
mod sort;
mod syntax;
mod table;
mod tracking;
mod transactions;

pub use admission::{Recent, handle_request};
pub use call::Stopwatch;
use error::Error;
pub use replay::{ReplayError, Replayed, is_command, replay};
pub use scripts::resume_script;

use crate::clients::{Client, ClientId};
use crate::deadlines::Reading;
use crate::instance::Instance;
use crate::resp::Reply;
use crate::set::Member;

/// A request: the command's name, then its arguments.
type Words<'a> = &'a [&'a [u8]];
type Outcome = Result<(), Error>;

/// Who is running a command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Client,
    Transaction,
    Script,
    /// The append-only file, or the primary.
    Replay,
}

/// Everything that a handler can reach.
pub struct Context<'a> {
    pub instance: &'a mut Instance,
    pub id: ClientId,
    pub db: usize,
    pub origin: Origin,
    pub reply: &'a mut Reply,
    pub stopwatch: &'a mut Stopwatch,
}

impl Context<'_> {
    #[inline]
    fn client(&mut self) -> &mut Client {
        &mut self.instance.clients[self.id]
    }

    /// Records a command that does, on a copy of the data, what the running one has done.
    #[inline]
    fn replay_as(&mut self, words: Words<'_>) {
        self.instance.keyspace.journal.replay(self.db, words);
    }

    fn ok(&mut self) -> Outcome {
        self.reply.ok();
        Ok(())
    }

    #[inline]
    fn count(&mut self, count: usize) -> Outcome {
        self.reply.count(count);
        Ok(())
    }

    #[inline]
    fn flag(&mut self, flag: bool) -> Outcome {
        self.count(flag.into())
    }
}

#[inline]
fn write_member(reply: &mut Reply, member: Member<'_>) {
    member.with_bytes(|bytes| reply.bulk(bytes));
}

fn write_set(reply: &mut Reply, set: Reading<'_>) {
    /// Enough members to judge the size of the rest by, and so to grow the buffer only once.
    const SAMPLE: usize = 256;
    let len = set.count();
    reply.set(len);
    let (start, mut written) = (reply.bytes.len(), 0);
    set.for_each(|member| {
        write_member(reply, member);
        written += 1;
        if written == SAMPLE {
            let each = ((reply.bytes.len() - start) / SAMPLE + 1).min(64);
            reply.bytes.reserve((len - SAMPLE) * each);
        }
    });
}
