"""setd holds less than a Redis that it follows, or more than one that follows it."""

import contextlib

import pytest

from harness.data import assert_same_sets, churn, fill
from harness.lab import Lab, Server, free_port, wait_for
from harness.replicas import catch_up, follow, synchronisations
from harness.wire import HOST, ReplyError


@pytest.fixture
def mixed(lab: Lab, peer: str) -> Server:
    """A real server with a set and a string, which adds no heartbeats to its stream."""
    server = lab.start(peer, "--repl-ping-replica-period", 3600)
    server.call("SADD", "set", 1)
    server.call("SET", "old", "v")
    return server


def count_keys(server: Server) -> int:
    """In all databases, and of all types."""
    return sum(int(line.split(",")[0].removeprefix("keys=")) for line in server.info("keyspace").values())


@pytest.mark.parametrize("has_data", [True, False])
def test_sentinel_does_not_promote_it(lab: Lab, setd: Server, has_data: bool) -> None:
    primary = lab.start("redis7")
    primary.call("SADD", "set", 1)
    if has_data:
        follow(primary, setd)
    else:
        primary.call("CONFIG", "SET", "repl-diskless-sync-delay", 600)
        setd.call("REPLICAOF", HOST, primary.port)
        wait_for("its request", lambda: "slave0" in primary.info("replication"))
    primary.client.call("SET", "text", "v")
    assert not has_data or primary.client.call("WAIT", 1, 20_000) == 1

    folder, port = lab.folder(), free_port()
    (folder / "sentinel.conf").write_text(
        f"bind {HOST}\nport {port}\nsentinel monitor main {HOST} {primary.port} 1\n"
        "sentinel down-after-milliseconds main 500\n"
    )
    sentinel = lab.launch(["redis-sentinel", folder / "sentinel.conf"], port, folder)
    run_id = setd.info("server")["run_id"]
    wait_for("Sentinel to know setd", lambda: run_id in str(sentinel.call("SENTINEL", "REPLICAS", "main")))
    primary.kill()
    wait_for("the failover to be given up", lambda: "failover-abort-no-good-slave" in sentinel.output())
    assert setd.call("ROLE")[0] == "slave"

    setd.kill()
    setd.command += ["--replicaof", HOST, str(primary.port)]
    setd.start()
    assert setd.info("replication")["slave_priority"] == "0"


def test_failover_is_refused_and_the_primary_goes_on(mixed: Server, setd: Server) -> None:
    follow(mixed, setd)
    mixed.call("FAILOVER")
    wait_for("its end", lambda: mixed.info("replication")["master_failover_state"] == "no-failover")
    assert [server.call("ROLE")[0] for server in (mixed, setd)] == ["master", "slave"]
    mixed.call("SADD", "set", 2)
    wait_for("the write", lambda: setd.call("SCARD", "set") == 2)


@pytest.mark.parametrize("when", ["in the snapshot", "in the stream"])
def test_its_replica_gets_sets_only_and_no_share_in_the_history(
    lab: Lab, mixed: Server, setd: Server, peer: str, when: str, seed: str
) -> None:
    last = lab.start(peer)
    if when == "in the stream":
        mixed.call("DEL", "old")
    follow(mixed, setd)
    follow(setd, last)
    mixed.call("SET", "old", "v")
    for command in ("SET moved v", "SADD target 1", "RENAME moved target", "INCR new"):
        mixed.call(*command.split())
    fill(mixed)
    churn(mixed, seed)
    mixed.call("SADD", "end", 1)

    def has_arrived() -> bool:
        with contextlib.suppress(ReplyError):
            return bool(last.call("EXISTS", "end"))
        return False

    wait_for("the last write", has_arrived)
    assert_same_sets(mixed, last)
    assert count_keys(last) == count_keys(setd) == count_keys(mixed) - 3
    assert synchronisations(mixed)["full"] == 1

    follow(mixed, last)
    assert count_keys(last) == count_keys(mixed)


def test_its_old_primary_does_not_resume_from_it(mixed: Server, setd: Server) -> None:
    follow(mixed, setd)
    setd.call("REPLICAOF", "NO", "ONE")
    setd.call("SADD", "old", 1)
    follow(setd, mixed)
    assert_same_sets(setd, mixed)
    assert synchronisations(setd) == {"full": 1, "partial": 0}


def test_it_follows_a_failover_between_real_servers(lab: Lab, mixed: Server, setd: Server, peer: str) -> None:
    successor = lab.start(peer)
    follow(mixed, successor)
    follow(mixed, setd)
    successor.call("REPLICAOF", "NO", "ONE")
    successor.call("SADD", "set", 2)
    follow(successor, setd)
    assert_same_sets(successor, setd)
    assert synchronisations(successor) == {"full": 0, "partial": 1}
    assert setd.info("replication")["slave_priority"] == "0"


def test_a_deadline_that_redis_never_had_is_dropped(lab: Lab, setd: Server, peer: str) -> None:
    real = lab.start(peer)
    setd.call("CONFIG", "SET", "repl-ping-replica-period", 3600)
    setd.call("SADDEX", "k", "EX", 600, "MEMBERS", 1, "m")
    follow(setd, real)
    real.call("REPLICAOF", "NO", "ONE")
    follow(real, setd)
    assert setd.call("STTL", "k", "MEMBERS", 1, "m") == [-1]


def test_msetex_needs_no_snapshot(lab: Lab, setd: Server) -> None:
    primary = lab.start("valkey9")
    follow(primary, setd)
    for key in ("kept", "first", "second"):
        primary.call("SADD", key, 1)
    for command in ("1 kept v NX", "1 text kept EX 100", "2 text v first v", "1 second v XX KEEPTTL"):
        primary.call("MSETEX", *command.split())
    catch_up(primary, setd)
    assert setd.call("KEYS", "*") == ["kept"]
    assert synchronisations(primary) == {"full": 1, "partial": 0}


def test_a_user_who_may_only_replicate(lab: Lab, mixed: Server) -> None:
    mixed.call("ACL", "SETUSER", "copier", "on", ">secret", "+psync", "+replconf")
    setd = lab.start("setd", "--masteruser", "copier", "--masterauth", "secret")
    follow(mixed, setd)
    assert_same_sets(mixed, setd)
