"""ACLs: the decisions of Redis 7.0 and 8.2, in the words of 8.2."""

import random
import re
from typing import Any

import pytest
import redis

from harness.generate import Generator
from harness.lab import Lab, Server, wait_for
from harness.replicas import follow
from harness.twin import Twin
from harness.wire import HOST, Command, Frame

CATEGORIES = "keyspace read write set string list pubsub admin fast slow dangerous connection scripting"
NAMES = """sadd SREM scard smembers smove sinterstore sintercard del rename copy expire ttl sort object
object|encoding config config|get client|list publish subscribe spublish eval select select|0 select|1
ping get zadd debug function|load xinfo|stream nosuch config|nosuch"""
PATTERNS = ["a", "b", "[a-c]", "key:*", "?", "*", "\\*", "news*"]
OTHER_RULES = """on off nopass resetpass >one >two <one allkeys resetkeys allchannels resetchannels
allcommands nocommands +@all -@all clearselectors reset skip-sanitize-payload junk #00 %X~a"""
OTHER_REQUESTS = """PING | SELECT 0 | SELECT 1 | SELECT 2 | CONFIG GET port | CONFIG RESETSTAT | CLIENT LIST
| CLIENT ID | PUBLISH news x | PUBLISH a x | SPUBLISH b x | SUBSCRIBE a news1 | SSUBSCRIBE a b
| PSUBSCRIBE news* | PSUBSCRIBE n* | UNSUBSCRIBE z | SUNSUBSCRIBE z | EVAL return 2 a b | EVAL_RO return 1 a
| WATCH a c | AUTH x | OBJECT ENCODING a | MEMORY USAGE b | FLUSHALL | INFO | DUMP a | RESTORE b 0 x
| ACL WHOAMI | SORT_RO a"""


def random_rule(rng: random.Random, in_selector: bool = False) -> str:
    kind = rng.random()
    if kind < 0.25:
        return rng.choice("++-") + "@" + rng.choice(CATEGORIES.split())
    if kind < 0.5:
        return rng.choice("++-") + rng.choice(NAMES.split())
    if kind < 0.72:
        return rng.choice(["~", "~", "%R~", "%W~", "%rw~"]) + rng.choice(PATTERNS)
    if kind < 0.8:
        return "&" + rng.choice(PATTERNS)
    if kind < 0.87 and not in_selector:
        return "(" + " ".join(random_rule(rng, True) for _ in range(rng.randint(1, 5))) + ")"
    return rng.choice(OTHER_RULES.split())


def random_request(rng: Generator) -> Command:
    return rng.command() if rng.chance(0.7) else rng.choice(OTHER_REQUESTS.split("|")).split()


def described(reply: Frame) -> str:
    """setd keeps the rights of the pattern `*` apart from all keys, so that it reads back."""
    return repr(reply).replace("%RW~*", "~*")


@pytest.mark.parametrize("oracle", ["redis7", "redis8"])
def test_rules_at_random(lab: Lab, setd: Server, oracle: str, protocol: int, seed: str) -> None:
    twin = Twin(lab.start(oracle), setd, protocol, seed)
    rng = Generator(seed)
    verdicts = {True: 0, False: 0}
    for number in range(500):
        name = f"user{number // 4}"
        rules = [random_rule(rng) for _ in range(rng.randint(1, 6))]
        words = " ".join(rules).split() if rng.chance(0.5) else rules
        expected, got = twin.ask("ACL", "SETUSER", name, *words)
        twin.equal(expected.kind, got.kind)
        if oracle == "redis8":
            twin.equal(expected, got)
            twin.equal(*map(described, twin.ask("ACL", "GETUSER", name)))
        for _ in range(20):
            expected, got = twin.ask("ACL", "DRYRUN", name, *random_request(rng))
            twin.equal(*((expected, got) if oracle == "redis8" else (expected.kind, got.kind)))
            verdicts[expected.kind == "+"] += 1
    assert min(verdicts.values()) > 500

    # What setd writes down makes the same users again, here and there.
    for line in setd.call("ACL", "LIST"):
        _, name, *rules = line.split()
        twin.run("ACL", "SETUSER", f"copy-{name}", *rules)
        assert setd.client.call("ACL", "GETUSER", f"copy-{name}") == setd.client.call("ACL", "GETUSER", name)


def test_requests_transactions_and_scripts_at_random(lab: Lab, setd: Server, seed: str) -> None:
    twin = Twin(lab.start("redis8"), setd, 2, seed)
    rng = Generator(seed)
    twin.run("ACL", "SETUSER", "app", "on", ">secret")
    twin.run("AUTH", "app", "secret", client="app")

    def refusals(reply: Frame) -> object:
        if reply.kind == "*" and reply.value and any(item.kind == "-" for item in reply.value):
            return [refusals(item) for item in reply.value]
        return reply.value if reply.kind == "-" and re.search("NOPERM|ACL|EXECABORT", reply.value) else None

    def change_rules() -> None:
        rules = [random_rule(rng, True) for _ in range(6)]
        rules = [rule for rule in rules if rule[0] in "+-~%" and "nosuch" not in rule]
        twin.ask("ACL", "SETUSER", "app", "resetkeys", "+@set", *rules, "+@transaction", "+eval")

    def send(*command: str | int) -> None:
        expected, got = (refusals(reply) for reply in twin.ask(*command, client="app"))
        twin.equal(expected, got)

    for _ in range(300):
        change_rules()
        send(*rng.set_write())
        send("EVAL", "return redis.pcall(unpack(ARGV))", 0, *rng.set_read())
        send("MULTI")
        send(*rng.set_write())
        if rng.chance(0.5):
            change_rules()
        send("EXEC")

    def incidents(log: Frame) -> object:
        return [entry[:10] for entry in log.plain()]

    twin.equal(*map(incidents, twin.ask("ACL", "LOG", 100)))
    counts = [server.info("stats") for server in (twin.oracle, setd)]
    for field in ("acl_access_denied_cmd", "acl_access_denied_key"):
        assert counts[0][field] == counts[1][field] != "0"


def test_categories_and_key_specifications(lab: Lab, setd: Server, seed: str) -> None:
    twin = Twin(lab.start("redis8"), setd, 2, seed)
    known = set.intersection(*(set(reply.plain()) for reply in twin.ask("COMMAND", "LIST")))
    assert len(known) > 190
    for category in twin.run("ACL", "CAT").plain():
        twin.equal(*(known & set(reply.plain()) for reply in twin.ask("ACL", "CAT", category)))

    def specifications(reply: Frame) -> object:
        return [entry[entry.index("flags") :] for entry in reply.plain()[0][8]]

    # SORT reads and writes other keys only in ways that setd refuses.
    for name in known - {"sort", "sort_ro"}:
        twin.equal(*map(specifications, twin.ask("COMMAND", "INFO", name)))


def test_rules_may_name_every_command_of_a_peer(lab: Lab, setd: Server, peer: str) -> None:
    names = lab.start(peer).call("COMMAND", "LIST")
    for sign in "+-":
        assert setd.call("ACL", "SETUSER", "u", *(sign + name for name in names)) == "OK"


def test_the_other_subcommands(lab: Lab, setd: Server, protocol: int, seed: str) -> None:
    twin = Twin(lab.start("redis8"), setd, protocol, seed)
    twin.run_all(
        """
        ACL WHOAMI | ACL LIST | ACL GETUSER default | ACL GETUSER nosuch | ACL SETUSER b | ACL SETUSER a on >p
        ACL USERS | ACL LIST | ACL DELUSER b nosuch b | ACL DELUSER a default | ACL USERS
        ACL LOAD | ACL SAVE
        ACL CAT nosuch | ACL CAT a b | ACL GENPASS 0 | ACL GENPASS x | ACL GENPASS 1 2
        ACL LOG x | ACL LOG -1
        ACL LOG RESET | ACL NOSUCH | ACL DRYRUN nosuch PING | ACL DRYRUN a NOSUCH | ACL DRYRUN a SADD
        ACL SETUSER a (+sadd | ACL SETUSER a !00
        CONFIG SET acl-pubsub-default allchannels | ACL SETUSER c (+ping) | ACL GETUSER c
        CLIENT KILL USER nosuch | CLIENT KILL USER a | AUTH a wrong | AUTH b p | AUTH p
        AUTH a p | ACL WHOAMI
        """
    )
    assert [len(setd.call("ACL", "GENPASS", *bits)) for bits in ([], [5], [4096])] == [64, 2, 1024]


@pytest.mark.parametrize("names", [("setd", "redis8"), ("redis8", "setd"), ("redis7", "setd")], ids="-".join)
def test_an_aclfile_moves_between_servers(lab: Lab, names: tuple[str, str]) -> None:
    path = lab.folder() / "users.acl"
    path.write_text("")
    first = lab.start(names[0], "--aclfile", path)
    first.call("ACL", "SETUSER", "app", "on", ">secret", "+@all", "-@admin", "-srem", "%R~a*", "(+sadd ~b)")
    first.call("ACL", "SAVE")
    client = lab.start(names[1], "--aclfile", path).client
    client.call("AUTH", "app", "secret")
    requests = ["SCARD a1", "SADD a1 x", "SADD b x", "SREM b x", "CONFIG GET port"]
    assert [client.request(*request.split()).kind for request in requests] == [":", "-", ":", "-", "-"]


@pytest.mark.parametrize("name", ["setd", "redis7"])
def test_a_replica_needs_the_right_to_synchronise(lab: Lab, setd: Server, name: str) -> None:
    setd.call("SADD", "s", 1)
    setd.call("ACL", "SETUSER", "copier", "on", ">secret", "+ping", "+replconf")
    replica = lab.start(name, "--masteruser", "copier", "--masterauth", "secret")
    replica.call("REPLICAOF", HOST, setd.port)
    wait_for("the refusal", lambda: "psync" in str(setd.call("ACL", "LOG")))
    assert replica.call("SCARD", "s") == 0
    setd.call("ACL", "SETUSER", "copier", "+psync")
    # The stream is not held against the rules of the replica's own users.
    replica.call("ACL", "SETUSER", "default", "-@write")
    follow(setd, replica)
    setd.call("SADD", "s", 2)
    wait_for("the write", lambda: replica.call("SCARD", "s") == 2)


def test_redis_py_manages_users(setd: Server) -> None:
    admin: Any = redis.Redis(HOST, setd.port)
    admin.acl_setuser("app", enabled=True, passwords=["+secret"], categories=["+@set"], keys=["tags:*"])
    assert admin.acl_getuser("app")["keys"] == ["~tags:*"]
    app: Any = redis.Redis(HOST, setd.port, username="app", password="secret")
    assert app.sadd("tags:1", "a") == 1
    with pytest.raises(redis.exceptions.NoPermissionError):
        app.sadd("other", "a")
    assert admin.acl_log()[0]["object"] in ("other", b"other")
