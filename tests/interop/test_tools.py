"""redis-cli, redis-benchmark and the Prometheus exporter."""

import contextlib
import csv
import http.client
import os
import pty
import re
import select
import subprocess
import termios
from collections.abc import Callable, Iterator

import pytest

from harness.lab import Lab, Server, free_port, run
from harness.wire import HOST, encode


@pytest.fixture
def filled(setd: Server) -> Server:
    setd.call("SADD", "big", *range(3000))
    for n in range(200):
        setd.client.call("SADD", f"small:{n}", "x")
    setd.call("EXPIRE", "big", 1000)
    return setd


@contextlib.contextmanager
def terminal(server: Server, *options: str) -> Iterator[Callable[[str, str], None]]:
    """redis-cli on a terminal, as a function that types keys and waits for a pattern to appear."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 200))
    process = subprocess.Popen(
        ["redis-cli", "-h", HOST, "-p", str(server.port), *options],
        stdin=theirs,
        stdout=theirs,
        stderr=theirs,
        env=os.environ | {"TERM": "xterm", "HOME": str(server.folder)},
    )

    def expect(keys: str, pattern: str) -> None:
        os.write(ours, keys.encode())
        screen = ""
        while not re.search(pattern, screen, re.DOTALL):
            assert select.select([ours], [], [], 30)[0], f"no {pattern!r} in {screen!r}"
            assert len(screen) < 100_000, f"no {pattern!r} in {screen[:500]!r}"
            screen += os.read(ours, 4096).decode("latin-1")

    try:
        yield expect
    finally:
        process.kill()
        process.wait()
        os.close(ours)
        os.close(theirs)


def test_cli_prompt_with_hints(setd: Server) -> None:
    with terminal(setd) as expect:
        expect("", f"{setd.port}> ")
        expect("sadd ", r"key member \[member \.\.\.\]")
        expect("s 1 2\r", r"\(integer\) 2.*> ")
        expect("help sintercard\r", r"numkeys key \[key \.\.\.\] \[LIMIT \w+\].*summary.*> ")


def test_cli_stat(filled: Server) -> None:
    with terminal(filled, "--stat", "-i", "1") as expect:
        expect("", r"\n201 +[\d.]+[KM] +\d+ +0 +\d+ ")


def test_cli_pipe(setd: Server) -> None:
    commands = b"".join(encode(["SADD", "s", n]) for n in range(20_000))
    assert "errors: 0, replies: 20000" in setd.cli("--pipe", stdin=commands)
    assert setd.call("SCARD", "s") == 20_000


def test_cli_scan(filled: Server) -> None:
    assert set(filled.cli("--scan", "--pattern", "small:*").split()) == {f"small:{n}" for n in range(200)}


def test_cli_bigkeys(filled: Server) -> None:
    report = filled.cli("--bigkeys")
    assert re.search(r"Biggest +set found '\"big\"' has 3000 members", report), report


def test_cli_memkeys(filled: Server) -> None:
    report = filled.cli("--memkeys")
    assert re.search(r"Biggest +set found '\"big\"' has \d+ bytes", report), report


def test_benchmark(setd: Server) -> None:
    options = ["-t", "ping,sadd,spop", "-n", "2000", "-r", "1000", "--csv"]
    report = run("redis-benchmark", "-h", HOST, "-p", setd.port, *options)
    names = ["test", "PING_INLINE", "PING_MBULK", "SADD", "SPOP"]
    assert [row[0] for row in csv.reader(report.splitlines())] == names
    assert int(setd.info("stats")["total_commands_processed"]) >= 8000


def test_prometheus_exporter(lab: Lab, filled: Server) -> None:
    port = free_port()
    addresses = [f"-redis.addr=redis://{HOST}:{filled.port}", f"-web.listen-address={HOST}:{port}"]
    exporter = lab.launch(["prometheus-redis-exporter", *addresses], port, lab.folder())
    with contextlib.closing(http.client.HTTPConnection(HOST, port, timeout=30)) as web:
        web.request("GET", "/metrics")
        lines = web.getresponse().read().decode().splitlines()
    metrics = dict(line.rsplit(" ", 1) for line in lines if line.startswith("redis_"))
    expected = {
        "redis_up": "1",
        'redis_exporter_last_scrape_error{err=""}': "0",
        'redis_db_keys{db="db0"}': "201",
        'redis_db_keys_expiring{db="db0"}': "1",
        'redis_commands_total{cmd="sadd"}': "201",
    }
    assert {name: metrics.get(name) for name in expected} == expected, exporter.output()
    assert float(metrics["redis_memory_used_bytes"]) > 0
    assert float(metrics["redis_connected_clients"]) >= 2
