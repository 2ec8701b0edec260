"""Members' TTLs against those of hash fields in Redis 8.2."""

import re

import pytest

from harness.generate import FAR_FUTURE, JUNK, Generator
from harness.lab import Lab, Server, wait_for
from harness.twin import Twin
from harness.wire import Command, Connection, Frame

SETTERS = ["SEXPIRE", "SPEXPIRE", "SEXPIREAT", "SPEXPIREAT"]
GETTERS = ["STTL", "SPTTL", "SEXPIRETIME", "SPEXPIRETIME", "SPERSIST"]
HASH_WORDS = {name: "H" + name[1:] for name in SETTERS + GETTERS} | {
    "SADDEX": "HSETEX",
    "SREM": "HDEL",
    "SCARD": "HLEN",
    "SISMEMBER": "HEXISTS",
    "SMEMBERS": "HKEYS",
    "MEMBERS": "FIELDS",
    "MNX": "FNX",
    "MXX": "FXX",
}
SET_WORDS = {theirs: ours for ours, theirs in HASH_WORDS.items()}
SET_WORDS |= {theirs.lower(): ours.lower() for theirs, ours in SET_WORDS.items()}
SET_WORDS |= {"Fields": "Members", "field": "member"}
HASH_WORD = re.compile("|".join(sorted(SET_WORDS, key=len, reverse=True)))
KEYS = ["a", "b", "c"]


class Member(str):
    """An argument of SADDEX that needs a value after it in HSETEX."""


class HashTwin(Twin):
    """The oracle holds each set as a hash."""

    def ask_oracle(self, connection: Connection, command: Command) -> Frame:
        if command[0] == "SADD":
            # Unlike HSET, this leaves a TTL alone, as SADD does.
            return Frame(":", sum(connection.call("HSETNX", command[1], each, "v") for each in command[2:]))
        words: list[str | int] = []
        for word in command:
            words += [word, "v"] if isinstance(word, Member) else [HASH_WORDS.get(str(word), word)]
        reply = connection.request(*words)
        if reply.kind == "-":
            return Frame("-", HASH_WORD.sub(lambda found: SET_WORDS[found[0]], reply.value))
        return Frame("~", reply.value) if command[0] == "SMEMBERS" and self.protocol == 3 else reply

    def audit_deadlines(self) -> None:
        for key in self.run("KEYS", "*").plain():
            members = self.run("SMEMBERS", key).plain()
            self.run("SPEXPIRETIME", key, "MEMBERS", len(members), *members)
            self.run("PEXPIRETIME", key)


@pytest.fixture
def hashes(lab: Lab, setd: Server, protocol: int, seed: str) -> HashTwin:
    return HashTwin(lab.start("redis8"), setd, protocol, seed)


def add_with_deadline(rng: Generator, spoiling: float) -> Command:
    unit = rng.choice(["EX", "PX", "EXAT", "PXAT"])
    deadline: Command = [unit, rng.time(unit.startswith("P"), unit.endswith("AT"))]
    options: list[Command] = [
        rng.maybe(rng.choice(["MNX", "MXX"])),
        rng.choice([deadline, deadline, ["KEEPTTL"], []]),
    ]
    members = [Member(member) for member in rng.members(rng.choice([2, rng.span]))]
    count = str(len(members))
    # Only in ways that leave HSETEX's fields and values in step.
    if rng.chance(spoiling):
        junk = rng.choice(JUNK)
        options.append(rng.choice([["MNX"], ["MXX"], ["KEEPTTL"], deadline, [junk], [unit, junk]]))
    elif rng.chance(spoiling):
        count = rng.choice([str(len(members) + 1), str(len(members) - 1), "x", "-1"])
    rng.shuffle(options)
    words = [word for option in options for word in option]
    return ["SADDEX", rng.choice(KEYS), *words, "MEMBERS", count, *members]


def random_command(rng: Generator, spoiling: float) -> Command:
    key, other = rng.choices(KEYS, k=2)
    members = [*rng.members(rng.choice([2, rng.span])), *rng.maybe(rng.member())]
    listing: Command = ["MEMBERS", len(members), *members]
    name = rng.choice(SETTERS)
    time = rng.time(name.startswith("SP"), name.endswith("AT"))
    condition = rng.maybe(rng.choice(["NX", "XX", "GT", "lt"]))
    whole_key: list[Command] = [["RENAME", key, other], ["COPY", key, other, "REPLACE"], ["DEL", key]]
    whole_key += [["EXPIREAT", key, FAR_FUTURE], ["PERSIST", key], ["EXISTS", key], ["SCARD", key]]
    return rng.choice(
        [
            *[add_with_deadline(rng, spoiling)] * 2,
            *[rng.spoil([name, key, time, *condition, *listing], spoiling)] * 3,
            *[rng.spoil([rng.choice(GETTERS), key, *listing], spoiling)] * 2,
            [rng.choice(["SADD", "SREM"]), key, *members[:20]],
            ["SISMEMBER", key, members[0]],
            rng.choice(whole_key),
        ]
    )


@pytest.mark.parametrize(("span", "steps"), [(5, 1500), (700, 300)])
@pytest.mark.parametrize("shapes", ["dense", "sparse negative", "words long mixed"])
def test_random_sequences(hashes: HashTwin, shapes: str, span: int, steps: int) -> None:
    rng = Generator(hashes.seed)
    rng.shapes, rng.span = shapes.split(), span
    for step in range(1, steps + 1):
        hashes.run(*random_command(rng, spoiling=0))
        if step % 25 == 0:
            hashes.audit_deadlines()


def test_random_bad_arguments(hashes: HashTwin) -> None:
    rng = Generator(hashes.seed)
    rng.shapes, rng.span = ["words"], 5
    for _ in range(3000):
        hashes.run(*random_command(rng, spoiling=0.5))
    hashes.audit_deadlines()


def test_members_run_out(hashes: HashTwin) -> None:
    hashes.run_all("SADD s 1 2 3 | SADD gone x | SPEXPIRE s 20 MEMBERS 2 1 2 | SPEXPIRE gone 20 MEMBERS 1 x")
    wait_for("Redis", lambda: (hashes.oracle.call("DBSIZE"), hashes.oracle.call("HLEN", "s")) == (1, 1))
    wait_for("setd", lambda: hashes.subject.call("DBSIZE") == 1)
    hashes.run_all("SCARD s | SISMEMBER s 1 | STTL s MEMBERS 3 1 2 3 | EXISTS gone")
    hashes.audit_deadlines()


def test_real_servers_load_a_snapshot_with_deadlines(lab: Lab, setd: Server, peer: str) -> None:
    setd.call("SADD", "s", "lasting")
    setd.call("SADDEX", "s", "EXAT", FAR_FUTURE, "MEMBERS", 1, "passing")
    setd.call("SAVE")
    real = lab.start_on_a_copy(peer, setd.folder / "setd.rdb")
    assert sorted(real.call("SMEMBERS", "s")) == ["lasting", "passing"]
