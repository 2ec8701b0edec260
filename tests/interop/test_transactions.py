"""MULTI, EXEC and WATCH against Redis 7.0."""

from collections import Counter
from functools import partial

import pytest

from harness.generate import Generator
from harness.lab import free_port, wait_for
from harness.twin import Twin
from harness.wire import Connection


@pytest.mark.parametrize("span", [3, 40])
def test_random_transactions_beside_a_second_client(twin: Twin, span: int) -> None:
    rng = Generator(twin.seed)
    rng.shapes, rng.span = ["dense", "mixed"], span
    outcomes: Counter[str] = Counter()

    def interfere() -> None:
        for _ in range(rng.choice([0, 1, 2])):
            twin.run(*rng.command(), client="other")

    for _ in range(500):
        if rng.chance(0.7):
            twin.run("WATCH", *rng.keys())
        interfere()
        if rng.chance(0.2):
            twin.run(*rng.choice([["UNWATCH"], ["EXEC"], ["DISCARD"], ["WATCH"], rng.command()]))
        twin.run("MULTI")
        for _ in range(rng.randrange(5)):
            misplaced = rng.choice([["MULTI"], ["WATCH", "a"], ["UNWATCH"], ["NOSUCH"], ["SADD"]])
            twin.run(*(misplaced if rng.chance(0.05) else rng.spoil(rng.command())))
        interfere()
        reply = twin.run("EXEC" if rng.chance(0.9) else "DISCARD")
        outcomes["tripped" if reply.value is None else reply.kind] += 1
    twin.audit()
    assert set(outcomes) == {"tripped", "*", "-", "+"}


def watch_a_dying_key(connection: Connection) -> bool:
    """False if the key ran out before it was watched."""
    for command in ("UNWATCH", "SADD s 1", "PEXPIRE s 100", "WATCH s"):
        connection.call(*command.split())
    return bool(connection.call("EXISTS", "s"))


def test_expiry_trips_a_watch(twin: Twin) -> None:
    for connection in twin.clients["main"]:
        wait_for("a watch", partial(watch_a_dying_key, connection))
    wait_for("the expiry", lambda: not twin.oracle.call("DBSIZE") and not twin.subject.call("DBSIZE"))
    twin.run("MULTI")
    assert twin.run("EXEC").value is None


def test_reset_and_quit_end_a_transaction(twin: Twin) -> None:
    twin.run_all(
        "WATCH s | MULTI | SADD s 1 | RESET | EXEC | MULTI | EXEC now | EXEC | MULTI | SADD s 1 | QUIT"
    )
    twin.audit()


@pytest.mark.parametrize(
    "change",
    [
        "CONFIG SET maxmemory 1",
        "CONFIG SET min-replicas-to-write 1",
        "REPLICAOF 127.0.0.1 PORT",
        "CONFIG SET replica-serve-stale-data no | REPLICAOF 127.0.0.1 PORT",
    ],
)
def test_exec_is_admitted_as_in_redis(twin: Twin, change: str) -> None:
    undo = "REPLICAOF NO ONE | CONFIG SET maxmemory 0 min-replicas-to-write 0"
    for flags in ("", "no-writes", "allow-oom", "no-writes,allow-stale"):
        for first in ("SREM v 1", "SCARD v", "ECHO v"):
            twin.run_all(f"{undo} | SADD v 1 | MULTI | {first}")
            twin.run("EVAL", f"#!lua flags={flags}\nreturn 1", 0)
            for command in change.replace("PORT", str(free_port())).split("|"):
                twin.run(*command.split(), client="other")
            twin.run("EXEC")


def test_writes_after_a_queued_replicaof(twin: Twin) -> None:
    twin.run_all(f"MULTI | SADD s 1 | REPLICAOF 127.0.0.1 {free_port()} | SADD s 2 | EXEC | SADD s 3 | MULTI")
    twin.run("EVAL", "#!lua\nreturn 1", 0)
    twin.run_all("EXEC | SMEMBERS s")
