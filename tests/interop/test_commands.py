"""Set and key commands, and their encodings, against real Redis."""

import pytest

from harness.generate import INTEGER_SHAPES, PATTERNS, SHAPES, STORES, Generator
from harness.lab import Lab, Server
from harness.twin import Twin
from harness.wire import Command, Frame

MIXTURES = {
    "dense": ["dense"],
    "sparse": ["sparse"],
    "integers": INTEGER_SHAPES,
    "strings": ["words", "long"],
    "numbered": ["users", "padded", "framed", "unsigned", "addresses", "forms", "misses"],
    "hexadecimal": ["uuids", "digests", "misses"],
    "all": list(SHAPES),
}


def listed(frame: Frame) -> list[str]:
    value = frame.plain()
    return value if isinstance(value, list) else [] if value is None else [value]


def check_pick(twin: Twin, command: Command) -> None:
    """setd's choice must look like Redis's and come from the data. Redis then follows it."""
    oracle, subject = twin.clients["main"]
    name, *arguments = command
    twin.history.append(("main", command))
    if name == "SPOP" and arguments:
        oracle.call("COPY", arguments[0], "scratch")
        expected = oracle.request(name, "scratch", *arguments[1:])
        oracle.call("DEL", "scratch")
    else:
        expected = oracle.request(*command)
    got = subject.request(*command)
    if "-" in (expected.kind, got.kind) or not listed(expected):
        twin.equal(expected, got)
        return
    picks = listed(got)
    twin.equal((expected.kind, len(listed(expected))), (got.kind, len(picks)))
    if got.kind != "$":
        twin.equal({"$"}, {item.kind for item in got.value})
    pool = oracle.call("KEYS", "*") if name == "RANDOMKEY" else oracle.call("SMEMBERS", arguments[0])
    twin.require(set(picks) <= set(pool), "only what is stored", set(picks) - set(pool))
    if len(arguments) < 2 or int(arguments[1]) > 0:
        twin.require(len(set(picks)) == len(picks), "no repeats", picks)
    if name == "SPOP":
        oracle.call("SREM", arguments[0], *picks)


def check_scan(twin: Twin, rng: Generator) -> None:
    command = rng.choice([["SCAN"], ["SSCAN", rng.key()]])
    options = [*rng.maybe("MATCH", rng.choice(PATTERNS)), *rng.maybe("COUNT", rng.choice([7, 100, 10**6]))]
    if command == ["SCAN"]:
        options += rng.maybe("TYPE", rng.choice(["set", "SET", "hash"]))
    twin.history.append(("main", [*command, "(every cursor)", *options]))
    twin.equal(*(connection.scan(command, options) for connection in twin.clients["main"]))


def check_command(twin: Twin, command: Command) -> None:
    reply = twin.run(*command)
    if command[0] in STORES and reply.kind == ":" and reply.value:
        # In Redis a result's encoding depends on the algorithm; in setd it is that of a new set.
        oracle = twin.clients["main"][0]
        members = oracle.call("SMEMBERS", command[1])
        oracle.call("DEL", command[1])
        oracle.call("SADD", command[1], *members)
    if len(command) > 1:
        twin.run("OBJECT", "ENCODING", command[1])


def run_sequence(twin: Twin, rng: Generator, steps: int) -> None:
    for step in range(1, steps + 1):
        if rng.chance(0.12):
            check_pick(twin, rng.spoil(rng.pick()))
        elif rng.chance(0.04):
            check_scan(twin, rng)
        else:
            check_command(twin, rng.spoil(rng.command()))
        if step % 100 == 0:
            twin.audit(encodings=True)


@pytest.mark.parametrize(("span", "steps"), [(24, 2000), (700, 400), (6000, 100)])
@pytest.mark.parametrize("mixture", MIXTURES)
def test_random_sequences(twin: Twin, mixture: str, span: int, steps: int) -> None:
    rng = Generator(twin.seed)
    rng.shapes, rng.span = MIXTURES[mixture], span
    for key in rng.keys() + rng.keys():
        twin.run("SADD", key, *rng.members(span))
    run_sequence(twin, rng, steps)


@pytest.mark.parametrize("limit", [0, 3, 16])
def test_random_sequences_under_an_intset_limit(twin: Twin, limit: int) -> None:
    twin.run("CONFIG", "SET", "set-max-intset-entries", limit)
    rng = Generator(twin.seed)
    rng.shapes, rng.span = ["dense", "edges"], limit + 4
    run_sequence(twin, rng, 600)


@pytest.mark.parametrize("shape", SHAPES)
def test_growing_and_shrinking_one_member_at_a_time(twin: Twin, shape: str) -> None:
    members = [SHAPES[shape](n) for n in range(530)]
    for name in ("SADD", "SREM"):
        Generator(twin.seed + name).shuffle(members)
        for member in members:
            twin.run(name, "s", member)
            twin.run(name, "s", member, member)
            twin.run("OBJECT", "ENCODING", "s")
        twin.audit(encodings=True)


@pytest.mark.parametrize(("intset", "entries", "value"), [(512, 128, 64), (16, 16, 64), (20, 8, 7)])
def test_listpack_rules(lab: Lab, seed: str, intset: int, entries: int, value: int) -> None:
    limits = f"--set-max-intset-entries {intset} --set-max-listpack-entries {entries}".split()
    limits += ["--set-max-listpack-value", str(value)]
    twin = Twin(lab.start("redis8", *limits), lab.start("setd", *limits), 2, seed)
    rng = Generator(seed)
    seen = set()
    for _ in range(60):
        rng.shapes = ["dense", *rng.sample(list(SHAPES), 2)]
        rng.span = rng.choice([entries // 2, entries + 2, intset + 2])
        twin.run("FLUSHALL")
        for _ in range(25):
            name, key, *rest = rng.set_write()
            # Redis sizes a set by the number of arguments, repeats included.
            check_command(twin, [name, key, *(dict.fromkeys(rest) if name == "SADD" else rest)])
            seen.add(twin.run("OBJECT", "ENCODING", key).value)
        twin.audit(encodings=True)
    assert seen >= {"intset", "listpack", "hashtable"}


@pytest.mark.parametrize("span", [10, 1000])
def test_union_and_difference_counts(twin: Twin, span: int) -> None:
    """Redis 7.0 lacks these two commands, so its SUNION and SDIFF are counted."""
    rng = Generator(twin.seed)
    rng.span = span
    oracle, subject = twin.clients["main"]
    for _ in range(120):
        twin.run(*rng.set_write())
        name, keys, limit = rng.choice(["SUNION", "SDIFF"]), rng.keys(), rng.count()
        options = [*(rng.maybe("APPROX") if name == "SUNION" else ()), *rng.maybe("LIMIT", limit)]
        command: Command = [f"{name}CARD", len(keys), *keys, *options]
        twin.history.append(("main", command))
        size = len(oracle.call(name, *keys))
        expected = min(size, limit) if "LIMIT" in options and limit else size
        twin.equal(Frame(":", expected), subject.request(*command))


FIXED = """
PING | PING hello | PING a b | ECHO | ECHO hello | ping | sAdD s 4 | TIME now | NOSUCH | NOSUCH a b
SSCAN s | SSCAN s x | SSCAN s 0 COUNT 0 | SSCAN s 0 COUNT x | SSCAN s 0 MATCH | SSCAN s 0 TYPE set
SSCAN s 0 | SSCAN missing 0 | SCAN 0 | SCAN x | SCAN 0 COUNT -1 | SCAN 0 NOSUCH 1
SINTERCARD 0 s | SINTERCARD 2 s | SINTERCARD 1 s LIMIT -1 | SINTERCARD 1 s LIMIT | SPOP s -1 | SPOP s 1 2
OBJECT | OBJECT NOSUCH s | OBJECT ENCODING | MEMORY USAGE missing | MEMORY USAGE s SAMPLES x | MEMORY PURGE
CLIENT GETNAME | CLIENT SETNAME app | CLIENT GETNAME | CLIENT SETNAME caf\xe9 | CLIENT NOSUCH
HELLO 4 | HELLO x | HELLO 3 NOSUCH | AUTH secret | AUTH someone secret | AUTH a b c
CONFIG GET databases | CONFIG GET set-max-intset-* | CONFIG GET nosuch | CONFIG SET nosuch 1 | CONFIG SET port
CONFIG SET set-max-intset-entries x | CONFIG SET databases 4 | SHUTDOWN NOSUCH
SELECT 1 | RESET | CLIENT GETNAME | SCARD s | SISMEMBER s 4 | OBJECT ENCODING missing | QUIT
"""


def test_connection_commands_and_bad_options(twin: Twin) -> None:
    twin.run("SADD", "s", 1, 2, 3)
    twin.run_all(FIXED)


def test_passwords(twin: Twin) -> None:
    twin.run("CONFIG", "SET", "requirepass", "secret")
    twin.run_all(
        """
        RESET | SCARD s | PING | NOSUCH | SCARD | HELLO 3 | AUTH wrong | AUTH someone secret
        HELLO 3 AUTH default wrong | AUTH secret | SCARD s | RESET | AUTH default secret | SCARD s
        """
    )


@pytest.mark.parametrize("command", ["GET k", "HSET k f v", "LPUSH k v", "ZADD k 1 m", "XLEN k"])
def test_other_types_get_a_hint(lab: Lab, setd: Server, command: str) -> None:
    words = command.split()
    without = lab.start("redis7", "--rename-command", words[0], "")
    expected, got = without.client.request(*words), setd.client.request(*words)
    assert got.kind == "-"
    assert got.value.startswith(expected.value.rstrip())
    assert "sets" in got.value[len(expected.value) :]
