"""setd follows real servers, and they follow setd."""

import signal

import pytest

from harness.data import add_other_types, assert_same_sets, churn, contents, fill
from harness.lab import Lab, Server, run, wait_for
from harness.replicas import catch_up, follow, synchronisations
from harness.wire import HOST, ReplyError

# Each leaves something else than a set, or nothing, at `target`.
REPLACEMENTS = [
    "SET target v",
    "SET target v XX KEEPTTL",
    "SETEX target 1000 v",
    "PSETEX target 1000000 v",
    "MSET plain v target v",
    "BITOP NOT target string:3",
    "BITOP AND target missing",
    "SET plain v | RENAME plain target",
    "COPY list:3 target REPLACE",
    "SELECT 1 | SET plain v | COPY plain target DB 0 REPLACE | SELECT 0",
    "RESTORE target 0 PAYLOAD REPLACE",
    "ZUNIONSTORE target 2 zset:3 kept",
    "ZINTERSTORE target 2 target missing",
    "ZDIFFSTORE target 1 zset:3",
    "ZRANGESTORE target zset:3 0 -1",
    "SORT kept LIMIT 0 2 STORE target",
    "SORT list:3 ALPHA STORE target",
    "GEOSEARCHSTORE target places FROMLONLAT 10 50 BYRADIUS 5 km",
    "GEORADIUS places 10 50 5 km STORE target",
    "GEORADIUSBYMEMBER places home 5 km STOREDIST target",
    "MULTI | SADD kept 4 | SET target v | SADD kept 5 | EXEC",
    "EVAL redis.call('SET',KEYS[1],'v') 1 target",
]

# These only look like the above, or put a set in another type's place.
OTHER_MIXTURES = [
    "SET kept v NX | SETNX kept v | MSETNX kept v | SET plain kept | MSET plain kept",
    "COPY string:3 kept | RENAMENX plain kept | SORT kept BY STORE STORE sorted",
    "SET first v | SUNIONSTORE first kept | SET second v | COPY kept second REPLACE",
    "SET third v EX 1000 | RENAME second third",
    "SET moved v | EXPIRE moved 1000 | PERSIST moved | MOVE moved 1 | SADD moved 1",
    "INCR counter | LPOP list:3 | HDEL hash:3 1 | PFADD estimate a | DEL zset:600 first | PUBLISH news x",
]


@pytest.fixture(params=["setd follows", "setd leads"])
def pair(request: pytest.FixtureRequest, lab: Lab, setd: Server, peer: str) -> tuple[Server, Server]:
    """A primary with data, and its replica."""
    real = lab.start(peer)
    primary, replica = (real, setd) if request.param == "setd follows" else (setd, real)
    fill(primary)
    replica.call("SADD", "stale", 1)
    follow(primary, replica)
    return primary, replica


def test_the_snapshot_and_the_stream(pair: tuple[Server, Server], seed: str) -> None:
    primary, replica = pair
    assert_same_sets(primary, replica)
    churn(primary, seed)
    primary.client.call("SADD", "last", 1)
    assert primary.client.call("WAIT", 1, 20_000) == 1
    assert_same_sets(primary, replica)
    assert primary.call("ROLE")[2][0][1] == str(replica.port)
    assert replica.call("ROLE")[2:4] == [primary.port, "connected"]
    with pytest.raises(ReplyError, match=r"^READONLY"):
        replica.call("SADD", "last", 2)

    primary.call("PEXPIRE", "last", 20)
    wait_for("the expiry", lambda: not primary.call("EXISTS", "last"))
    wait_for("the deletion", lambda: replica.call("DBSIZE") == primary.call("DBSIZE"))
    assert synchronisations(primary) == {"full": 1, "partial": 0}


def test_a_dropped_link_and_a_promotion_need_no_snapshot(pair: tuple[Server, Server], seed: str) -> None:
    primary, replica = pair
    assert primary.call("CLIENT", "KILL", "TYPE", "replica") == 1
    churn(primary, seed)
    catch_up(primary, replica)
    assert synchronisations(primary) == {"full": 1, "partial": 1}

    # The old primary's heartbeats would take it past the point of the promotion.
    primary.call("CONFIG", "SET", "repl-ping-replica-period", 3600)
    catch_up(primary, replica)
    replica.call("REPLICAOF", "NO", "ONE")
    churn(replica, seed + " promoted")
    follow(replica, primary)
    assert synchronisations(replica) == {"full": 0, "partial": 1}
    assert_same_sets(replica, primary)


@pytest.mark.parametrize("diskless", ["yes", "no"])
def test_other_types_are_skipped(lab: Lab, setd: Server, peer: str, diskless: str) -> None:
    primary = lab.start(peer, "--repl-diskless-sync", diskless)
    fill(primary)
    add_other_types(primary)
    follow(primary, setd)
    assert_same_sets(primary, setd)

    primary.call("FLUSHALL")
    add_other_types(primary)
    primary.call("GEOADD", "places", 10, 50, "home")
    primary.call("SADD", "kept", 1, 2, 3)
    payload = primary.call("DUMP", "hash:3")
    for commands in REPLACEMENTS + OTHER_MIXTURES:
        for command in f"DEL target | SADD target 1 | {commands}".split("|"):
            primary.client.call(*(payload if word == "PAYLOAD" else word for word in command.split()))
        expected = contents(primary)
        assert ((0, "target") in expected) == (commands in OTHER_MIXTURES)
        catch_up(primary, setd)
        assert contents(setd) == expected, commands
    assert synchronisations(primary) == {"full": 1, "partial": 0}
    assert "skip" in setd.output().lower()


def test_members_expire_on_a_real_replica(lab: Lab, setd: Server, peer: str) -> None:
    replica = lab.start(peer)
    setd.call("SADDEX", "s", "EX", 1000, "MEMBERS", 2, "old", "lasting")
    follow(setd, replica)
    setd.call("SADDEX", "s", "EX", 1000, "MEMBERS", 3, "new", "deleted", "saved")
    catch_up(setd, replica)
    assert_same_sets(setd, replica)

    setd.call("SADDEX", "s", "PX", 20, "MEMBERS", 1, "\xff" * 1_200_000)
    setd.call("SPERSIST", "s", "MEMBERS", 1, "saved")
    setd.call("SEXPIRE", "s", 0, "MEMBERS", 1, "deleted")
    setd.call("SPEXPIRE", "s", 20, "MEMBERS", 2, "old", "new")
    wait_for("the expiry", lambda: sorted(replica.call("SMEMBERS", "s")) == ["lasting", "saved"])
    assert replica.info("errorstats") == {}
    assert {"cmdstat_sadd", "cmdstat_srem"} <= set(replica.info("commandstats"))


@pytest.mark.parametrize("names", [("setd", "redis7"), ("redis7", "setd")], ids="-".join)
def test_a_primary_with_a_password(lab: Lab, names: tuple[str, str]) -> None:
    primary, replica = lab.start(names[0]), lab.start(names[1], "--masterauth", "secret")
    primary.call("SADD", "s", 1)
    primary.call("CONFIG", "SET", "requirepass", "secret")
    replica.call("REPLICAOF", HOST, primary.port)
    wait_for("the data", lambda: replica.client.request("SCARD", "s").value == 1)


def test_a_shutdown_waits_for_a_real_replica(lab: Lab, peer: str) -> None:
    setd, replica = lab.start("setd", "--shutdown-timeout", 600), lab.start(peer)
    follow(setd, replica)
    replica.process.send_signal(signal.SIGSTOP)
    for member in range(300):
        setd.client.call("SADD", "s", f"{member:60000}")
    setd.client.send(["SHUTDOWN"])
    wait_for("the pause", lambda: "shutdown_in_milliseconds" in setd.info("server"))
    replica.process.send_signal(signal.SIGCONT)
    assert setd.process.wait(30) == 0
    assert replica.call("SCARD", "s") == 300


def test_cli_takes_a_backup(lab: Lab, setd: Server) -> None:
    fill(setd)
    folder = lab.folder()
    setd.cli("--rdb", folder / "dump.rdb")
    assert "RDB looks OK" in run("redis-check-rdb", folder / "dump.rdb")
    assert_same_sets(setd, lab.start("redis7", folder=folder))
