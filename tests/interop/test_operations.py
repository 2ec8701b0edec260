"""What operators, charts and their probes send."""

import os
import pty
import re
import subprocess
import termios
from typing import Any

import pytest
import redis

from harness.lab import Lab, Server, free_port, program, run, wait_for
from harness.replicas import catch_up
from harness.twin import Twin
from harness.wire import HOST, ReplyError


def test_replies(lab: Lab, setd: Server, protocol: int, seed: str) -> None:
    twin = Twin(lab.start("redis8"), setd, protocol, seed)
    twin.run_all(
        """
        SADD k 1 | OBJECT FREQ k | OBJECT FREQ missing | CONFIG SET maxmemory-policy nosuch
        CONFIG SET maxmemory-policy allkeys-lfu lfu-log-factor 0 lfu-decay-time 0 | OBJECT IDLETIME k
        SADD n 1 | OBJECT FREQ n | SCARD n | SADD n 2 | SISMEMBER n 1 | EXISTS n | TYPE n | OBJECT FREQ n
        CLIENT NO-TOUCH ON | SCARD n | SADD n 3 | OBJECT FREQ n | TOUCH n | OBJECT FREQ n
        CLIENT NO-TOUCH OFF | COPY n c | OBJECT FREQ c | CLIENT NO-TOUCH x | CLIENT NO-EVICT x
        CLIENT NO-EVICT ON | CONFIG SET hz 20 | CONFIG SET lazyfree-lazy-eviction yes maxclients 99
        CONFIG GET maxclients | LATENCY LATEST | LATENCY HISTORY x | LATENCY GRAPH x | LATENCY RESET
        LATENCY HISTOGRAM nosuch | LATENCY NOSUCH | CONFIG SET latency-tracking-info-percentiles 101
        CONFIG GET latency-tracking-info-percentiles | CLUSTER SLOTS | ASKING
        """
    )
    assert setd.call("MODULE", "LIST") == []
    assert re.search("ignored: hz", setd.output())


def test_keysizes(lab: Lab, setd: Server, seed: str) -> None:
    twin = Twin(lab.start("redis8"), setd, 2, seed)
    for number, size in enumerate([1, 1, 2, 3, 4, 600, 1023, 1024, 5000]):
        twin.run("SADD", number, *range(size))
    twin.run_all("SREM 7 0 | DEL 0 | SUNIONSTORE 2 5 8 | MOVE 3 1 | SMOVE 1 4 0 | COPY 5 copy DB 2")
    assert setd.info("keysizes") == twin.oracle.info("keysizes") != {}


def test_latency_and_memory_as_redis_py_reads_them(setd: Server) -> None:
    client: Any = redis.Redis(HOST, setd.port)
    client.config_set("latency-monitor-threshold", 20)
    client.sadd("s", *range(100_000))
    client.eval("local began = os.clock() while os.clock() - began < 0.05 do end", 0)
    [(event, _, latest, worst)] = [entry for entry in client.latency_latest() if entry[0] == b"command"]
    assert 50 <= latest <= worst
    assert client.latency_history("command")[-1][1] == latest
    assert 50_000 <= client.info("latencystats")["latency_percentiles_usec_eval"]["p50"] <= worst * 1100
    assert "command" in setd.call("LATENCY", "DOCTOR")
    assert "#" in setd.call("LATENCY", "GRAPH", "command")
    assert client.latency_reset(event) == 1

    stats = client.memory_stats()
    assert stats["keys.count"] == 1
    assert stats["overhead.total"] + stats["dataset.bytes"] == stats["total.allocated"]


def test_hotkeys(lab: Lab) -> None:
    setd = lab.start("setd", "--maxmemory-policy", "allkeys-lfu")
    for number in range(50):
        setd.client.call("SADD", f"key:{number}", 1)
    for _ in range(2000):
        setd.client.call("SCARD", "key:7")
    hottest = setd.cli("--hotkeys").split("hot key found with counter")[1]
    assert "key:7" in hottest


def test_a_rewrite_with_the_log_off_gives_a_log_that_loads(lab: Lab, setd: Server) -> None:
    setd.call("SADD", "s", 1, 2)
    setd.call("BGREWRITEAOF")
    wait_for("the rewrite", lambda: setd.info("persistence")["aof_rewrites"] == "1")
    setd.call("SADD", "s", 3)
    assert setd.info("persistence")["aof_enabled"] == "0"
    options = ["--appendonly", "yes", "--appenddirname", "setd-appendonly", "--appendfilename", "setd.aof"]
    for name in ("setd", "redis7"):
        copy = lab.start_on_a_copy(name, setd.folder / "setd-appendonly", *options)
        assert copy.call("SMEMBERS", "s") == ["1", "2"]


def test_the_files_and_commands_of_a_helm_chart(lab: Lab) -> None:
    """Bitnami's chart passes two files as flags, and spotahome's operator adds a user for its probe."""

    def start(*options: str | int) -> Server:
        folder, port = lab.folder(), free_port()
        (folder / "common.conf").write_text('appendonly yes\nsave ""\nuser pinger -@all +ping on >pingpass\n')
        (folder / "role.conf").write_text('rename-command FLUSHDB ""\nrename-command FLUSHALL ""\n')
        flags = f"--port {port} --protected-mode no --include common.conf --include role.conf".split()
        return lab.launch([program("setd"), *flags, *options], port, folder)

    primary = start()
    replica = start("--replicaof", HOST, primary.port)
    primary.call("SADD", "s", 1)
    with pytest.raises(ReplyError, match="unknown command"):
        primary.call("FLUSHALL")
    probe = ["--user", "pinger", "--pass", "pingpass", "--no-auth-warning"]
    assert primary.cli(*probe, "PING") == "PONG\n"
    assert primary.cli(*probe, "SCARD", "s").startswith("NOPERM")

    primary.call("CLIENT", "PAUSE", 22000, "WRITE")
    primary.connect().send(["SADD", "s", 2])
    wait_for("the paused write", lambda: primary.info("clients")["blocked_clients"] == "1")
    catch_up(primary, replica)
    replica.call("REPLICAOF", "NO", "ONE")
    assert primary.cli("PING") == "PONG\n"
    primary.shut_down()
    primary.start()
    assert primary.call("SMEMBERS", "s") == replica.call("SMEMBERS", "s") == ["1"]


def test_check_shows_progress_only_on_a_terminal(setd: Server) -> None:
    setd.call("SADD", "ids", *range(100_000))
    setd.call("SAVE")
    command = [str(program("setd")), "check", str(setd.folder / "setd.rdb")]
    report = run(*command)
    assert "reading [" not in report

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    environment = os.environ | {"TERM": "xterm"}
    done = subprocess.run(command, stdout=subprocess.PIPE, stderr=theirs, env=environment, timeout=60)
    os.close(theirs)
    assert re.search(r"reading \[.*\] +\d+%", os.read(ours, 1 << 16).decode())
    os.close(ours)
    assert done.stdout.decode() == report
