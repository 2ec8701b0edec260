"""Data to move between servers, and a way to see that it arrived."""

import contextlib

from harness.generate import FAR_FUTURE, SHAPES, Generator
from harness.lab import Server
from harness.wire import Connection


def fill(server: Server) -> None:
    """Sets of every shape, at sizes on both sides of each encoding's limit."""
    with contextlib.closing(Connection(server.port)) as client:
        for database, size in [(0, 1), (0, 20), (15, 200), (1, 513), (0, 3000)]:
            client.call("SELECT", database)
            for number, (name, shape) in enumerate(SHAPES.items()):
                client.call("SADD", f"{name}:{size}", *map(shape, range(size)))
                if number % 3 == 0:
                    client.call("PEXPIREAT", f"{name}:{size}", FAR_FUTURE * 1000 + number)
        for key in ("", "12345", "k" * 300, "\0\xff"):
            client.call("SADD", key, key)


def churn(server: Server, seed: str) -> None:
    """Random changes: alone, in transactions and from scripts."""
    rng = Generator(seed)
    rng.span = 100
    with contextlib.closing(Connection(server.port)) as client:
        for _ in range(60):
            commands = [rng.pick() if rng.chance(0.2) else rng.command() for _ in range(8)]
            # A flush would hide whatever went wrong before it.
            commands = [command for command in commands if not str(command[0]).startswith("FLUSH")]
            if rng.chance(0.3):
                commands = [["EVAL", "return redis.pcall(unpack(ARGV))", 0, *each] for each in commands]
            if rng.chance(0.3):
                commands = [["MULTI"], *commands, ["EXEC"]]
            for command in commands:
                client.request(*command)


def add_other_types(server: Server) -> None:
    """Strings, lists, hashes, sorted sets and streams in their small and large encodings."""
    for size in (3, 600):
        pairs = [n for n in range(size) for _ in range(2)]
        server.call("SET", f"string:{size}", "x" * size, "EX", 100_000)
        server.call("RPUSH", f"list:{size}", *pairs, "x" * size * 20)
        server.call("HSET", f"hash:{size}", *pairs)
        server.call("ZADD", f"zset:{size}", *pairs)
        server.call("HSET", f"expiring:{size}", *pairs)
        if server.call("COMMAND", "INFO", "HEXPIRE") != [None]:
            server.call("HEXPIRE", f"expiring:{size}", 100_000, "FIELDS", 1, 1)
    for n in range(150):
        server.call("XADD", "stream", "*", "field", n)
    server.call("XGROUP", "CREATE", "stream", "group", 0)
    server.call("XREADGROUP", "GROUP", "group", "reader", "COUNT", 5, "STREAMS", "stream", ">")
    library = "#!lua name=lib\nredis.register_function('f', function() return 1 end)"
    server.call("FUNCTION", "LOAD", "REPLACE", library)


def contents(server: Server) -> dict[tuple[int, str], tuple[int, frozenset[str]]]:
    """The expiry time and members of each set, by database and key."""
    found = {}
    with contextlib.closing(Connection(server.port)) as client:
        for database in range(16):
            client.call("SELECT", database)
            for key in client.scan(["SCAN"], ["TYPE", "set", "COUNT", 1000]):
                found[database, key] = (
                    client.call("PEXPIRETIME", key),
                    frozenset(client.call("SMEMBERS", key)),
                )
    return found


def assert_same_sets(source: Server, copy: Server) -> None:
    expected, got = contents(source), contents(copy)
    assert expected, "nothing to compare"
    different = sorted(key for key in expected.keys() | got.keys() if expected.get(key) != got.get(key))
    assert not different, f"these differ: {different}"
