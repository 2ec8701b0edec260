"""Planned changes of the primary, with Redis on either side."""

import contextlib
import itertools
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import pytest

from harness.lab import Lab, Server, wait_for
from harness.replicas import catch_up, follow, synchronisations
from harness.twin import Twin
from harness.wire import HOST, ReplyError


@contextlib.contextmanager
def writing_until_refused(primary: Server) -> Iterator[list[str]]:
    """Lists the members whose SADD was answered with success."""
    added: list[str] = []
    connection = primary.connect()

    def write() -> None:
        for number in range(1_000_000):
            try:
                connection.call("SADD", f"on:{primary.port}", number)
            except ReplyError as error:
                if not str(error).startswith(("READONLY", "UNBLOCKED")):
                    raise
                return
            added.append(str(number))

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        wait_for("some writes", lambda: len(added) > 100)
        yield added
        writer.result(30)


def has_handed_over(server: Server) -> bool:
    state = server.info("replication")
    return state["master_failover_state"] == "no-failover" and state.get("master_link_status") == "up"


@pytest.mark.parametrize("other", ["setd", "redis7", "redis8", "valkey9"])
def test_there_and_back_without_a_lost_write_or_a_snapshot(lab: Lab, setd: Server, other: str) -> None:
    servers = [setd, lab.start(other)]
    follow(*servers)
    for primary, replica in itertools.permutations(servers):
        before = synchronisations(replica)["full"]
        with writing_until_refused(primary) as added:
            primary.call("FAILOVER", *(["TO", HOST, str(replica.port)] if primary is setd else []))
        wait_for("the new link", lambda: has_handed_over(primary))  # noqa: B023
        assert replica.call("ROLE")[0] == "master"
        assert sorted(replica.call("SMEMBERS", f"on:{primary.port}")) == sorted(added)
        assert synchronisations(replica)["full"] == before
        replica.call("SADD", "after", replica.port)
        catch_up(replica, primary)
        assert primary.call("SISMEMBER", "after", replica.port) == 1


def test_deadlines_of_members_are_not_handed_to_redis(lab: Lab, setd: Server) -> None:
    redis = lab.start("redis7")
    follow(setd, redis)
    setd.call("SADDEX", "s", "EX", 1000, "MEMBERS", 1, "a")
    for options in ([], ["TO", HOST, redis.port]):
        with pytest.raises(ReplyError, match="would lose the deadlines"):
            setd.call("FAILOVER", *options)  # type: ignore[arg-type]
    second = lab.start("setd")
    follow(setd, second)
    setd.call("FAILOVER")
    wait_for("the new link", lambda: has_handed_over(setd))
    assert second.call("ROLE")[0] == "master"
    assert second.call("STTL", "s", "MEMBERS", 1, "a")[0] > 900


@pytest.mark.parametrize("names", [("setd", "redis8"), ("redis8", "setd"), ("setd", "setd")], ids="-".join)
@pytest.mark.parametrize("policy", ["always", "everysec"])
def test_waitaof_counts_the_logs_of_both(lab: Lab, names: tuple[str, str], policy: str) -> None:
    primary, replica = (lab.start(name, "--appendonly", "yes", "--appendfsync", policy) for name in names)
    follow(primary, replica)
    for number in range(2):
        primary.client.call("SADD", "s", number)
        assert primary.client.call("WAITAOF", 1, 1, 20_000) == [1, 1]
    replica.call("CONFIG", "SET", "appendonly", "no")
    primary.client.call("SADD", "s", "unlogged")
    assert primary.client.call("WAITAOF", 1, 1, 1200) == [1, 0]


@pytest.mark.parametrize("files", [["--save", "900 1"], ["--appendonly", "yes"]], ids=["snapshot", "log"])
@pytest.mark.parametrize("other", ["setd", "redis8"])
@pytest.mark.parametrize("role", ["primary", "replica"])
def test_a_clean_restart_needs_no_snapshot(lab: Lab, role: str, other: str, files: list[str]) -> None:
    restarted, staying = lab.start("setd", *files), lab.start(other)
    primary, replica = (restarted, staying) if role == "primary" else (staying, restarted)
    follow(primary, replica)
    if role == "replica":
        restarted.command += ["--replicaof", HOST, str(primary.port)]
    writer = primary.connect()
    writer.call("SELECT", 3)
    writer.call("SADD", "s", 1)
    catch_up(primary, replica)
    restarted.shut_down()
    if role == "replica":
        # The stream does not name its database again.
        writer.call("SADD", "s", 2)
    restarted.start()
    if role == "primary":
        writer = primary.connect()
        writer.call("SELECT", 3)
        writer.call("SADD", "s", 2)
    catch_up(primary, replica)
    assert synchronisations(primary) == {"full": int(role == "replica"), "partial": 1}
    reader = replica.connect()
    reader.call("SELECT", 3)
    assert reader.call("SMEMBERS", "s") == ["1", "2"]


def test_mistakes_get_the_errors_of_redis(lab: Lab, setd: Server, seed: str) -> None:
    twin = Twin(lab.start("redis8"), setd, 2, seed)
    twin.run_all(
        """
        CLIENT PAUSE x | CLIENT PAUSE -1 | CLIENT PAUSE 0 x | CLIENT PAUSE 0 ALL x | CLIENT PAUSE 0 WRITE
        CLIENT PAUSE 9223372036854775807 | CLIENT UNPAUSE | CLIENT UNPAUSE x
        FAILOVER | FAILOVER ABORT | FAILOVER x | FAILOVER TIMEOUT 0 | FAILOVER TO a b | FAILOVER TO a
        WAITAOF 1 0 0 | WAITAOF 2 0 0 | WAITAOF x 0 0 | WAITAOF 0 -1 0 | WAITAOF 0 0 -1 | WAITAOF 0 0 0
        WAITAOF 0 1 10 | MULTI | WAITAOF 0 1 0 | EXEC | PSYNC a 1 FAILOVER
        """
    )
    for server in (twin.oracle, setd):
        follow(server, lab.start("setd"))
    twin.run_all("FAILOVER FORCE | FAILOVER TO 127.0.0.1 1 | FAILOVER FORCE FORCE | FAILOVER ABORT FORCE")
