"""What COMMAND and CLIENT LIST say, against Redis 7.0."""

from functools import partial

from harness.generate import Generator
from harness.lab import Server, wait_for
from harness.twin import Twin
from harness.wire import Frame, encode

REQUIRED = """
sadd srem scard sismember smismember smembers smove spop srandmember sscan sinter sunion sdiff sinterstore
sunionstore sdiffstore sintercard del unlink exists type keys scan randomkey rename renamenx copy move touch
dbsize select swapdb flushdb flushall expire pexpire expireat pexpireat ttl pttl expiretime pexpiretime
persist object memory ping echo quit reset time hello auth client info config shutdown multi exec discard
watch unwatch eval evalsha eval_ro evalsha_ro script subscribe psubscribe unsubscribe punsubscribe publish
pubsub sort sort_ro command slowlog monitor save bgsave lastsave dump restore bgrewriteaof replicaof slaveof
psync sync replconf role wait
"""


def summaries(entries: tuple[Frame, ...]) -> dict[str, tuple[Frame, ...]]:
    """Arity, flags and key positions by name, subcommands included."""
    found: dict[str, tuple[Frame, ...]] = {}
    for entry in entries:
        name, arity, flags, first, last, step, *rest = entry.value
        found[name.value] = (arity, flags.unordered(), first, last, step)
        found |= summaries(rest[3].value)
    return found


def test_arity_flags_and_key_positions(twin: Twin) -> None:
    expected, got = (summaries(reply.value) for reply in twin.ask("COMMAND", "INFO", *REQUIRED.split()))
    assert set(REQUIRED.split()) <= set(got)
    # XX makes its last argument optional.
    assert got.pop("sismember")[1:] == expected["sismember"][1:]
    differences = [
        f"{name}: expected {expected[name]}, got {summary}"
        for name, summary in got.items()
        if expected.get(name, summary) != summary
    ]
    assert not differences, "\n".join(differences)


def test_every_listing_names_the_same_commands(twin: Twin) -> None:
    client = twin.subject.client
    names = {entry[0] for entry in client.call("COMMAND")}
    assert client.call("COMMAND", "COUNT") == len(names)
    assert {name for name in client.call("COMMAND", "LIST") if "|" not in name} == names
    assert set(client.call("COMMAND", "DOCS")[::2]) == names
    twin.run_all("COMMAND INFO nosuch | COMMAND DOCS nosuch | COMMAND NOSUCH")


def test_keys_of_random_commands(twin: Twin) -> None:
    rng = Generator(twin.seed)
    for _ in range(400):
        twin.run("COMMAND", "GETKEYS", *rng.command())
    twin.run_all(
        """
        COMMAND GETKEYS EVAL return 2 a b c | COMMAND GETKEYS SORT a ALPHA | COMMAND GETKEYS OBJECT ENCODING a
        COMMAND GETKEYS NOSUCH a | COMMAND GETKEYS SADD a | COMMAND GETKEYS SINTERCARD 3 a
        """
    )


def test_client_list_shows_the_buffers_that_redis_shows_in_use(twin: Twin) -> None:
    def in_use(line: str, *fields: str) -> bool:
        return all(f" {field}=0 " not in line and f" {field}=" in line for field in fields)

    def shows(server: Server, number: int, *fields: str) -> bool:
        return in_use(server.call("CLIENT", "LIST", "ID", number), *fields)

    for server in (twin.oracle, twin.subject):
        own, sender, stalled = (server.connect() for _ in range(3))
        own.socket.sendall(encode(["PING"]) + encode(["CLIENT", "INFO"]))
        own.read()
        assert in_use(own.read().value, "qbuf", "qbuf-free", "argv-mem", "rbs", "obl")

        number = sender.call("CLIENT", "ID")
        sender.socket.sendall(encode(["ECHO", "x" * 100_000])[:5000])
        wait_for("its input", partial(shows, server, number, "qbuf"))

        number = stalled.call("CLIENT", "ID")
        stalled.send(["ECHO", "x" * 30_000_000])
        wait_for("its output", partial(shows, server, number, "oll", "omem"))
