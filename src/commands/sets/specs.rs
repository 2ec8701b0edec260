//! The command specs of the `set` group: each command's name, arity, handler, flags, keys and
//! documentation. `commands/mod.rs` joins them into the command table.

use super::{algebra, expiry, listing, members, query};
use crate::commands::dispatch::Arity::{AtLeast, Exactly};
use crate::commands::dispatch::Handler::{Batchable, Data, Long, MostlyQuick, Server};
use crate::commands::dispatch::{Command, Flags, KeyPositions, KeyUse, Writes};

/// The specs of all commands on sets and their members.
pub fn all() -> Vec<Command> {
    vec![
        Command::new(
            "sadd",
            AtLeast(3),
            Batchable { single: members::add, batched: members::add_batched },
        )
        .flags(Flags::WRITE | Flags::DENYOOM | Flags::FAST)
        .keys(KeyPositions::At(1), KeyUse::ADDS)
        .writes(Writes::MissingMembers)
        .syntax("key member...")
        .summary("Adds members, and counts the new ones."),
        Command::new("srem", AtLeast(3), Data(members::remove))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::RW | KeyUse::DELETE)
            .writes(Writes::PresentMembers)
            .syntax("key member...")
            .summary("Removes members, and counts those that were there."),
        Command::new("scard", Exactly(2), Data(members::count))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::RO)
            .syntax("key")
            .summary("Counts the members."),
        Command::new(
            "sismember",
            AtLeast(3),
            Batchable { single: members::is_member, batched: members::is_member_batched },
        )
        .flags(Flags::READONLY | Flags::FAST | Flags::TAKES_XX)
        .keys(KeyPositions::At(1), KeyUse::RO)
        .syntax("key member [XX]")
        .summary("Tells whether a member is in the set; with XX, -1 says that there is no set."),
        Command::new("smismember", AtLeast(3), Data(members::are_members))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key member...")
            .summary("Tells for each member whether it is in the set."),
        Command::new(
            "smembers",
            Exactly(2),
            MostlyQuick { attempt: listing::members_if_small, long: listing::members },
        )
        .flags(Flags::READONLY)
        .keys(KeyPositions::At(1), KeyUse::READS)
        .syntax("key")
        .summary("Lists all members."),
        Command::new("smove", Exactly(4), Data(members::move_member))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::Between(1, 2), KeyUse::TAKES_FROM)
            .other_keys(KeyUse::ADDS)
            .syntax("source destination member")
            .summary("Moves a member, with its deadline, to another set."),
        Command::new("spop", AtLeast(2), Data(members::pop))
            .flags(Flags::WRITE | Flags::FAST | Flags::TAKES_COUNT)
            .keys(KeyPositions::At(1), KeyUse::TAKES_FROM)
            .syntax("key [count]")
            .summary("Removes and returns random members."),
        Command::new("srandmember", AtLeast(2), Long(listing::random))
            .flags(Flags::READONLY)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key [count]")
            .summary("Returns random members; a negative count allows repeats."),
        Command::new("sscan", AtLeast(3), Long(listing::scan))
            .flags(Flags::READONLY)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key cursor [MATCH pattern] [COUNT count]")
            .summary("Lists the members a piece at a time."),
        Command::new("sinter", AtLeast(2), Long(algebra::sinter))
            .flags(Flags::READONLY)
            .keys(KeyPositions::From(1), KeyUse::READS)
            .syntax("key...")
            .summary("Lists the members that all the sets have."),
        Command::new("sunion", AtLeast(2), Long(algebra::sunion))
            .flags(Flags::READONLY)
            .keys(KeyPositions::From(1), KeyUse::READS)
            .syntax("key...")
            .summary("Lists the members that any of the sets has."),
        Command::new("sdiff", AtLeast(2), Long(algebra::sdiff))
            .flags(Flags::READONLY)
            .keys(KeyPositions::From(1), KeyUse::READS)
            .syntax("key...")
            .summary("Lists the members that only the first set has."),
        Command::new("sinterstore", AtLeast(3), Long(algebra::sinterstore))
            .flags(Flags::WRITE | Flags::DENYOOM)
            .keys(KeyPositions::From(1), KeyUse::OVERWRITES)
            .other_keys(KeyUse::READS)
            .writes(Writes::KeyAt(1))
            .syntax("destination key...")
            .summary("Stores an intersection."),
        Command::new("sunionstore", AtLeast(3), Long(algebra::sunionstore))
            .flags(Flags::WRITE | Flags::DENYOOM)
            .keys(KeyPositions::From(1), KeyUse::OVERWRITES)
            .other_keys(KeyUse::READS)
            .writes(Writes::KeyAt(1))
            .syntax("destination key...")
            .summary("Stores a union."),
        Command::new("sdiffstore", AtLeast(3), Long(algebra::sdiffstore))
            .flags(Flags::WRITE | Flags::DENYOOM)
            .keys(KeyPositions::From(1), KeyUse::OVERWRITES)
            .other_keys(KeyUse::READS)
            .writes(Writes::KeyAt(1))
            .syntax("destination key...")
            .summary("Stores a difference."),
        Command::new("sintercard", AtLeast(3), Long(algebra::sintercard))
            .flags(Flags::READONLY | Flags::MOVABLEKEYS)
            .keys(KeyPositions::CountedAt(1), KeyUse::READS)
            .syntax("numkeys key... [LIMIT limit]")
            .summary("Counts an intersection."),
        Command::new("sunioncard", AtLeast(3), Long(algebra::sunioncard))
            .flags(Flags::READONLY | Flags::MOVABLEKEYS)
            .keys(KeyPositions::CountedAt(1), KeyUse::READS)
            .syntax("numkeys key... [APPROX] [LIMIT limit]")
            .summary("Counts a union, exactly."),
        Command::new("sdiffcard", AtLeast(3), Long(algebra::sdiffcard))
            .flags(Flags::READONLY | Flags::MOVABLEKEYS)
            .keys(KeyPositions::CountedAt(1), KeyUse::READS)
            .syntax("numkeys key... [LIMIT limit]")
            .summary("Counts a difference."),
        Command::new("squery", AtLeast(4), Long(query::list))
            .flags(Flags::READONLY | Flags::MOVABLEKEYS)
            .keys(KeyPositions::CountedAt(2), KeyUse::READS)
            .syntax(
                "expression numkeys key... [ASC|DESC] [AFTER member] [LIMIT limit] [RANDOM count]",
            )
            .summary(
                "Lists the result of an expression over sets: all, a page, or random members.",
            ),
        Command::new("squerycard", AtLeast(4), Long(query::count))
            .flags(Flags::READONLY | Flags::MOVABLEKEYS)
            .keys(KeyPositions::CountedAt(2), KeyUse::READS)
            .syntax("expression numkeys key... [LIMIT limit]")
            .summary("Counts the result of an expression over sets."),
        Command::new("squerystore", AtLeast(5), Long(query::store))
            .flags(Flags::WRITE | Flags::DENYOOM | Flags::MOVABLEKEYS)
            .keys(KeyPositions::FirstAndCountedAt(3), KeyUse::OVERWRITES)
            .other_keys(KeyUse::READS)
            .writes(Writes::KeyAt(1))
            .syntax("destination expression numkeys key...")
            .summary("Stores the result of an expression over sets."),
        Command::new("squeryfacets", AtLeast(4), Long(query::facets))
            .flags(Flags::READONLY | Flags::MOVABLEKEYS)
            .keys(KeyPositions::CountedAt(2), KeyUse::READS)
            .syntax("expression numkeys key... [TOP count]")
            .summary("Counts how much of an expression's result each further key has."),
        Command::new("saddex", AtLeast(5), Server(expiry::add))
            .flags(Flags::WRITE | Flags::DENYOOM | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .syntax(
                "key [MNX|MXX] [EX seconds|PX milliseconds|EXAT unix-time-seconds|\
                 PXAT unix-time-milliseconds|KEEPTTL] MEMBERS nummembers member...",
            )
            .summary("Adds members and sets their deadline."),
        Command::new("sexpire", AtLeast(6), Data(expiry::sexpire))
            .flags(Flags::WRITE | Flags::DENYOOM | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .syntax("key seconds [NX|XX|GT|LT] MEMBERS nummembers member...")
            .summary("Lets members expire after some seconds."),
        Command::new("spexpire", AtLeast(6), Data(expiry::spexpire))
            .flags(Flags::WRITE | Flags::DENYOOM | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .syntax("key milliseconds [NX|XX|GT|LT] MEMBERS nummembers member...")
            .summary("Lets members expire after some milliseconds."),
        Command::new("sexpireat", AtLeast(6), Data(expiry::sexpireat))
            .flags(Flags::WRITE | Flags::DENYOOM | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .syntax("key unix-time-seconds [NX|XX|GT|LT] MEMBERS nummembers member...")
            .summary("Lets members expire at a time in seconds."),
        Command::new("spexpireat", AtLeast(6), Data(expiry::spexpireat))
            .flags(Flags::WRITE | Flags::DENYOOM | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .syntax("key unix-time-milliseconds [NX|XX|GT|LT] MEMBERS nummembers member...")
            .summary("Lets members expire at a time in milliseconds."),
        Command::new("sttl", AtLeast(5), Data(expiry::sttl))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key MEMBERS nummembers member...")
            .summary("Tells how many seconds members have left."),
        Command::new("spttl", AtLeast(5), Data(expiry::spttl))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key MEMBERS nummembers member...")
            .summary("Tells how many milliseconds members have left."),
        Command::new("sexpiretime", AtLeast(5), Data(expiry::sexpiretime))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key MEMBERS nummembers member...")
            .summary("Tells members' deadlines in seconds."),
        Command::new("spexpiretime", AtLeast(5), Data(expiry::spexpiretime))
            .flags(Flags::READONLY | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::READS)
            .syntax("key MEMBERS nummembers member...")
            .summary("Tells members' deadlines in milliseconds."),
        Command::new("spersist", AtLeast(5), Data(expiry::persist))
            .flags(Flags::WRITE | Flags::FAST)
            .keys(KeyPositions::At(1), KeyUse::CHANGES)
            .syntax("key MEMBERS nummembers member...")
            .summary("Removes members' deadlines."),
    ]
}
