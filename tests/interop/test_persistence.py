"""Snapshots, DUMP payloads and append-only files go to real servers and back."""

from pathlib import Path

import pytest

from harness.data import add_other_types, assert_same_sets, churn, contents, fill
from harness.lab import Lab, Server, attempt, free_port, program, run, wait_for
from harness.wire import HOST

SETD_NAMES = [
    "--dbfilename",
    "setd.rdb",
    "--appenddirname",
    "setd-appendonly",
    "--appendfilename",
    "setd.aof",
]
LOGGING = ["--appendonly", "yes"]


def finish_background_work(server: Server, command: str) -> None:
    server.call(command)
    busy = ["rdb_bgsave_in_progress", "aof_rewrite_in_progress", "aof_rewrite_scheduled"]
    wait_for(command, lambda: "1" not in map(server.info("persistence").get, busy))


@pytest.mark.parametrize("compression", ["yes", "no"])
def test_a_snapshot_goes_in_and_comes_back(lab: Lab, peer: str, compression: str, seed: str) -> None:
    source = lab.start(peer, "--rdbcompression", compression, "--maxmemory-policy", "allkeys-lfu")
    fill(source)
    source.call("SAVE")
    setd = lab.start_on_a_copy("setd", source.folder / "dump.rdb")
    assert_same_sets(source, setd)

    churn(setd, seed)
    finish_background_work(setd, "BGSAVE" if compression == "yes" else "SAVE")
    assert "RDB looks OK" in run("redis-check-rdb", setd.folder / "setd.rdb")
    assert_same_sets(setd, lab.start_on_a_copy(peer, setd.folder / "setd.rdb"))


def restore_all(source: Server, target: Server) -> None:
    for (database, key), (deadline, _) in contents(source).items():
        for server in (source, target):
            server.client.call("SELECT", database)
        target.client.call("RESTORE", key, max(deadline, 0), source.client.call("DUMP", key), "ABSTTL")
    assert_same_sets(source, target)


def test_dump_and_restore_both_ways(lab: Lab, setd: Server, peer: str) -> None:
    source = lab.start(peer)
    fill(source)
    restore_all(source, setd)
    restore_all(setd, lab.start(peer))


@pytest.mark.parametrize(("widest", "width"), [(2, 2), (2**15, 4), (2**31, 8)])
def test_an_intset_keeps_its_width(lab: Lab, setd: Server, peer: str, widest: int, width: int) -> None:
    real = lab.start(peer)
    setd.call("SADD", "s", 1, widest)
    setd.call("SREM", "s", widest)
    real.call("RESTORE", "s", 0, setd.call("DUMP", "s"))
    setd.call("RESTORE", "back", 0, real.call("DUMP", "s"))
    # A type byte and a length come before the width.
    assert ord(real.call("DUMP", "s")[2]) == width
    assert setd.call("OBJECT", "LAYOUT", "back") == f"int{8 * width}"


def test_restore_refuses_what_redis_refuses(lab: Lab, setd: Server) -> None:
    real = lab.start("redis7")
    real.call("SADD", "source", "a", "b")
    payload = real.call("DUMP", "source")
    for arguments in (
        [0, payload],
        [0, payload],
        [0, payload, "REPLACE", "IDLETIME", 5],
        [-1, payload, "REPLACE"],
        ["x", payload, "REPLACE"],
        [0, payload, "NOSUCH"],
        [0, payload[:-1], "REPLACE"],
        [0, payload.replace("a", "c", 1), "REPLACE"],
        [0, "", "REPLACE"],
        [1, payload, "REPLACE", "ABSTTL"],
    ):
        for command in (["RESTORE", "s", *arguments], ["SCARD", "s"]):
            assert setd.client.request(*command) == real.client.request(*command), arguments


@pytest.mark.parametrize("writer", ["setd", "peer"])
def test_an_append_only_folder_loads_elsewhere(lab: Lab, peer: str, writer: str, seed: str) -> None:
    """It holds a base from a rewrite, and increments after it."""
    if writer == "setd":
        source, reader, names = lab.start("setd", *LOGGING), peer, SETD_NAMES
        folder = source.folder / "setd-appendonly"
    else:
        source, reader = lab.start(peer, *LOGGING), "setd"
        names = ["--appenddirname", "appendonlydir", "--appendfilename", "appendonly.aof"]
        folder = source.folder / "appendonlydir"
    source.call("CONFIG", "SET", "appendfsync", "no")
    fill(source)
    finish_background_work(source, "BGREWRITEAOF")
    churn(source, seed)
    expected = contents(source)
    source.shut_down()
    assert contents(lab.start_on_a_copy(reader, folder, *LOGGING, *names)) == expected


def test_a_log_with_member_deadlines_loads_without_them(lab: Lab, peer: str) -> None:
    folder = Path(__file__).parents[1] / "fixtures" / "setd-appendonly"
    setd, real = (lab.start_on_a_copy(name, folder, *LOGGING, *SETD_NAMES) for name in ("setd", peer))
    assert setd.call("SPEXPIRETIME", "visitors", "MEMBERS", 1, "cy") == [4_102_444_800_001]
    assert_same_sets(setd, real)


def test_import_takes_the_sets_from_a_mixed_snapshot(lab: Lab, peer: str) -> None:
    source = lab.start(peer)
    fill(source)
    add_other_types(source)
    source.call("SAVE")
    mixed = source.folder / "dump.rdb"
    before = mixed.read_bytes()

    options = ["--bind", HOST, "--port", str(free_port()), "--dbfilename", "dump.rdb"]
    status, refusal = attempt(program("setd"), "--dir", source.folder, *options)
    assert status != 0
    assert "setd import" in refusal

    imported = lab.folder() / "sets.rdb"
    report = run(program("setd"), "import", mixed, imported)
    assert all(kind in report for kind in ("string", "list", "hash", "stream")), report
    assert "zset" in report or "sorted set" in report
    assert mixed.read_bytes() == before
    for name in ("setd", peer):
        assert_same_sets(source, lab.start_on_a_copy(name, imported))


@pytest.mark.parametrize("preamble", ["yes", "no"])
def test_import_takes_the_sets_from_a_mixed_log(lab: Lab, peer: str, preamble: str, seed: str) -> None:
    source = lab.start(peer, *LOGGING, "--aof-use-rdb-preamble", preamble, "--appendfsync", "no")
    fill(source)
    add_other_types(source)
    finish_background_work(source, "BGREWRITEAOF")
    source.call("DEL", "stream")
    add_other_types(source)
    churn(source, seed)
    source.call("SET", "12345", "a set before")
    expected = contents(source)
    source.shut_down()

    # Before version 7, Redis kept the same bytes in one file.
    folder, single = source.folder / "appendonlydir", lab.folder() / "appendonly.aof"
    single.write_bytes(b"".join(next(folder.glob(part)).read_bytes() for part in ("*.base.*", "*.incr.*")))
    for log in (folder, single):
        imported = lab.folder() / "sets.rdb"
        assert "XADD" in run(program("setd"), "import", log, imported)
        assert contents(lab.start_on_a_copy("setd", imported)) == expected


@pytest.mark.parametrize("pattern", ["dump.rdb", "appendonlydir/*.incr.aof"])
def test_check_tells_whole_files_from_damaged_ones(lab: Lab, peer: str, pattern: str) -> None:
    source = lab.start(peer, *LOGGING)
    fill(source)
    source.call("SAVE")
    source.shut_down()
    (file,) = source.folder.glob(pattern)
    run(program("setd"), "check", file)

    damaged = file.read_bytes().replace(b"$4\r\nSADD", b"?4\r\nSADD", 1).replace(b"user:", b"User:", 1)
    file.write_bytes(damaged)
    status, report = attempt(program("setd"), "check", file)
    assert status != 0
    assert file.name in report
    assert "panicked" not in report
    assert file.read_bytes() == damaged
