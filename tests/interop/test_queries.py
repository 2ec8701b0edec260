"""The examples of docs/queries.md, and what real servers make of SQUERYSTORE."""

import re
import sys
from pathlib import Path

import pytest

from harness.data import assert_same_sets
from harness.lab import Lab, Server, run
from harness.replicas import catch_up, follow, synchronisations

HERE = Path(__file__).parent
PAGE = (HERE.parents[1] / "docs" / "queries.md").read_text()


def example(language: str) -> str:
    (code,) = re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)
    return str(code)


def type_the_session(server: Server) -> list[str]:
    commands = "".join(re.findall(r"^> (.*\n)", example("console"), re.MULTILINE))
    return server.cli("--no-raw", stdin=commands.encode()).splitlines()


def test_the_session_at_redis_cli(setd: Server) -> None:
    replies = [line for line in example("console").splitlines() if not line.startswith("> ")]
    assert type_the_session(setd) == replies


@pytest.mark.parametrize("language", ["python", "js"])
def test_the_programs_print_what_their_comments_say(setd: Server, language: str) -> None:
    type_the_session(setd)
    code = example(language)
    assert code.count("6380") == 1
    node = ["env", "-C", str(HERE / "node"), "node", "--input-type=module"]
    interpreter = {"python": [sys.executable], "js": node}[language]
    printed = run(*interpreter, stdin=code.replace("6380", str(setd.port)).encode())
    comments = re.findall(r" (?:#|//) (.*)", code)
    assert comments
    assert printed.splitlines() == comments


def store_results(primary: Server) -> None:
    """Results that are recorded in each of the ways."""
    client = primary.client
    for key, step in {"a": 2, "b": 3, "c": 5, "d": 7}.items():
        client.call("SADD", key, *(f"{'member' * 60}:{n}" for n in range(0, 9000, step)), *range(0, 99, step))
    client.call("SADD", "few", 6, 7, "x")
    client.call("SADD", "setd:scratch:1", "kept")
    expressions = [
        "$2 & $1",
        "$1 - ($2 | $3)",
        "$5 & ($2 ^ $3)",
        "(($1 | $2) & $3) - $4",
        "$1 ^ $2 ^ $3",
        "atleast(2, $1, $2, $3, $4)",
        "$1 ^ $1",
    ]
    for number, expression in enumerate(expressions):
        client.call("SADD", f"r{number}", "old")
        client.call("EXPIRE", f"r{number}", 1000)
        client.call("SQUERYSTORE", f"r{number}", expression, 5, "a", "b", "c", "d", "few")
    script = "return redis.call('SQUERYSTORE', KEYS[1], '($1 | $2) - $3', 3, KEYS[1], 'c', 'd')"
    client.call("EVAL", script, 1, "a")


def test_real_servers_and_setd_follow_the_stores(lab: Lab, setd: Server, peer: str) -> None:
    real, direct, behind_real = lab.start(peer), lab.start("setd"), lab.start("setd")
    links = [(setd, real), (setd, direct), (real, behind_real)]
    for primary, replica in links:
        follow(primary, replica)
    store_results(setd)
    for primary, replica in links:
        catch_up(primary, replica)
        assert_same_sets(setd, replica)
    assert synchronisations(setd) == {"full": 2, "partial": 0}
    # Redis has run the steps, and setd the query.
    assert "cmdstat_sunionstore" in real.info("commandstats")
    for replica in (direct, behind_real):
        assert "cmdstat_sunionstore" not in replica.info("commandstats")


def test_a_real_server_loads_the_log(lab: Lab, peer: str) -> None:
    source = lab.start("setd", "--appendonly", "yes")
    store_results(source)
    names = ["--appenddirname", "setd-appendonly", "--appendfilename", "setd.aof"]
    copy = lab.start_on_a_copy(peer, source.folder / "setd-appendonly", "--appendonly", "yes", *names)
    assert_same_sets(source, copy)
