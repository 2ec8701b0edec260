//! The command specs of the commands on whole keys. A spec gives a command's arity, handler, flags
//! and key positions, from which dispatch, ACL checks and COMMAND all work.

use super::{dump, expiry, generic, listing, object, sort};
use crate::clients::acl::Categories;
use crate::commands::dispatch::Arity::{AtLeast, Exactly};
use crate::commands::dispatch::Handler::{Data, Long};
use crate::commands::dispatch::{Command, DatabaseUse, Flags, KeyPositions, KeyUse, Writes};

/// The ACL categories of SORT, which in Redis sorts three data types.
const SORTABLE: Categories = Categories::SET.union(Categories::SORTEDSET).union(Categories::LIST);
const RESTORE_SYNTAX: &str =
    "key ttl serialized-value [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ frequency]";

/// The specs that this folder adds to the command table.
pub fn all() -> Vec<Command> {
    vec![
        Command::new("del", AtLeast(2), Data(generic::del))
            .flags(Flags::WRITE)
            .keys(KeyPositions::From(1), KeyUse::RM | KeyUse::DELETE)
            .writes(Writes::Keys)
            .syntax("key...")
            .summary("Deletes keys; large sets are freed in the background."),
        Command::new("unlink", AtLeast(2), Data(generic::unlink))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::From(1), KeyUse::RM | KeyUse::DELETE)
            .writes(Writes::Keys)
            .syntax("key...")
            .summary("The same as DEL."),
        Command::new("exists", AtLeast(2), Data(generic::exists))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::From(1), KeyUse::RO)
            .syntax("key...")
            .summary("Counts the keys that exist."),
        Command::new("touch", AtLeast(2), Data(generic::touch))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::From(1), KeyUse::RO)
            .syntax("key...")
            .summary("Marks keys as used, and counts those that exist."),
        Command::new("type", Exactly(2), Data(generic::type_of))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::RO)
            .syntax("key")
            .summary("Answers set or none."),
        Command::new("keys", Exactly(2), Data(listing::all))
            .flags(Flags::READONLY | Flags::DANGEROUS)
            .syntax("pattern")
            .summary("Lists the keys that match a pattern."),
        Command::new("scan", AtLeast(2), Data(listing::scan))
            .flags(Flags::READONLY)
            .syntax("cursor [MATCH pattern] [COUNT count] [TYPE type]")
            .summary("Lists the keys a piece at a time."),
        Command::new("randomkey", Exactly(1), Data(generic::random))
            .flags(Flags::READONLY)
            .summary("Returns a random key."),
        Command::new("rename", Exactly(3), Data(generic::rename))
            .flags(Flags::WRITE)
            .keys(KeyPositions::Between(1, 2), KeyUse::TAKES_FROM)
            .other_keys(KeyUse::OVERWRITES)
            .writes(Writes::Keys)
            .syntax("key newkey")
            .summary("Renames a key, replacing any other."),
        Command::new("renamenx", Exactly(3), Data(generic::rename_if_free))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::Between(1, 2), KeyUse::TAKES_FROM)
            .other_keys(KeyUse::OW | KeyUse::INSERT)
            .writes(Writes::Keys)
            .syntax("key newkey")
            .summary("Renames a key if the new name is free."),
        Command::new("copy", AtLeast(3), Long(generic::copy))
            .flags(Flags::WRITE | Flags::DENYOOM)
            .keys(KeyPositions::Between(1, 2), KeyUse::READS)
            .other_keys(KeyUse::OVERWRITES)
            .writes(Writes::KeyAt(2))
            .databases(DatabaseUse::SelectedAndOptionFrom(3))
            .syntax("source destination [DB destination-db] [REPLACE]")
            .summary("Copies a set with its deadlines."),
        Command::new("move", Exactly(3), Data(generic::move_to_database))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES | KeyUse::ACCESS)
            .writes(Writes::Keys)
            .databases(DatabaseUse::SelectedAndAt(2))
            .syntax("key db")
            .summary("Moves a key to another database."),
        Command::new("expire", AtLeast(3), Data(expiry::expire))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .writes(Writes::Keys)
            .syntax("key seconds [NX|XX|GT|LT]")
            .summary("Lets a key expire after some seconds."),
        Command::new("pexpire", AtLeast(3), Data(expiry::pexpire))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .writes(Writes::Keys)
            .syntax("key milliseconds [NX|XX|GT|LT]")
            .summary("Lets a key expire after some milliseconds."),
        Command::new("expireat", AtLeast(3), Data(expiry::expireat))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .writes(Writes::Keys)
            .syntax("key unix-time-seconds [NX|XX|GT|LT]")
            .summary("Lets a key expire at a time in seconds."),
        Command::new("pexpireat", AtLeast(3), Data(expiry::pexpireat))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .writes(Writes::Keys)
            .syntax("key unix-time-milliseconds [NX|XX|GT|LT]")
            .summary("Lets a key expire at a time in milliseconds."),
        Command::new("ttl", Exactly(2), Data(expiry::ttl))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key")
            .summary("Tells how many seconds a key has left."),
        Command::new("pttl", Exactly(2), Data(expiry::pttl))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key")
            .summary("Tells how many milliseconds a key has left."),
        Command::new("expiretime", Exactly(2), Data(expiry::expiretime))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key")
            .summary("Tells a key's deadline in seconds."),
        Command::new("pexpiretime", Exactly(2), Data(expiry::pexpiretime))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key")
            .summary("Tells a key's deadline in milliseconds."),
        Command::new("persist", Exactly(2), Data(expiry::persist))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .writes(Writes::Keys)
            .syntax("key")
            .summary("Removes a key's deadline."),
        Command::new("sort", AtLeast(2), Long(sort::sort))
            .flags(Flags::WRITE | Flags::DENYOOM | Flags::MOVABLEKEYS | Flags::DANGEROUS)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .writes(Writes::Nothing)
            .subject(SORTABLE)
            .syntax("key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC|DESC] [ALPHA]")
            .summary("Lists the members in order."),
        Command::new("sort_ro", AtLeast(2), Long(sort::sort))
            .flags(Flags::READONLY | Flags::MOVABLEKEYS | Flags::DANGEROUS)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .subject(SORTABLE)
            .syntax("key [BY pattern] [LIMIT offset count] [GET pattern]... [ASC|DESC] [ALPHA]")
            .summary("SORT, allowed on replicas."),
        Command::new("dump", Exactly(2), Long(dump::dump))
            .flags(Flags::READONLY)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key")
            .summary("Serialises a set, for RESTORE here or in Redis."),
        Command::new("restore", AtLeast(4), Long(dump::restore))
            .flags(Flags::WRITE | Flags::DENYOOM | Flags::DANGEROUS)
            .keys(KeyPositions::At(1), KeyUse::OVERWRITES)
            .writes(Writes::Keys)
            .syntax(RESTORE_SYNTAX)
            .summary("Creates a key from a DUMP."),
        Command::new("restore-asking", AtLeast(4), Long(dump::restore))
            .flags(Flags::WRITE | Flags::DENYOOM | Flags::ASKING | Flags::DANGEROUS)
            .keys(KeyPositions::At(1), KeyUse::OVERWRITES)
            .writes(Writes::Keys)
            .syntax(RESTORE_SYNTAX)
            .summary("RESTORE, under the name that a Redis Cluster's MIGRATE sends."),
        Command::with_subcommands("object").summary("Looks inside a key."),
        Command::new("object|encoding", Exactly(3), Data(object::encoding))
            .flags(Flags::READONLY)
            .keys(KeyPositions::At(2), KeyUse::RO)
            .syntax("key")
            .summary("Tells the encoding, by Redis's rules."),
        Command::new("object|layout", Exactly(3), Data(object::layout))
            .flags(Flags::READONLY)
            .keys(KeyPositions::At(2), KeyUse::RO)
            .syntax("key")
            .summary("Tells how the set really lies in memory."),
        Command::new("object|idletime", Exactly(3), Data(object::idle_time))
            .flags(Flags::READONLY)
            .keys(KeyPositions::At(2), KeyUse::RO)
            .syntax("key")
            .summary("Tells the seconds since the key's last use."),
        Command::new("object|freq", Exactly(3), Data(object::frequency))
            .flags(Flags::READONLY)
            .keys(KeyPositions::At(2), KeyUse::RO)
            .syntax("key")
            .summary("Tells the key's counter of uses, under an LFU policy."),
        Command::new("object|refcount", Exactly(3), Data(object::references))
            .flags(Flags::READONLY)
            .keys(KeyPositions::At(2), KeyUse::RO)
            .syntax("key")
            .summary("Answers 1, as sets are never shared."),
        Command::help("object|help"),
    ]
}
