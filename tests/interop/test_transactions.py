"""MULTI, EXEC and WATCH against Redis 7.0."""

from collections import Counter
from functools import partial

import pytest

from harness.generate import Generator
from harness.lab import wait_for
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
