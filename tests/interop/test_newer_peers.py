"""Rules, directives, commands and INFO fields that Redis 8.2 and Valkey 9.1 have added."""

import random
import signal
import time
from typing import Any

import pytest

from harness.generate import Generator
from harness.lab import Lab, Server, free_port, program, wait_for
from harness.twin import Twin
from harness.wire import HOST, Frame, ReplyError

DATABASE_RULES = "alldbs resetdbs db=0 db=1 DB=2,0 db=1,1,99 db=0,1,2 db= db=x db=1, db=-1 db=9999999999"
DATABASE_REQUESTS = """SELECT 0 | SELECT 1 | SELECT 2 | SELECT 99 | SELECT x | SWAPDB 0 1 | SWAPDB 2 2
| FLUSHALL | MOVE k 1 | MOVE k 2 | COPY k j | COPY k j REPLACE DB 1 | COPY db 1 | COPY k j DB 2 DB 0 | DBSIZE
| KEYS * | SCAN 0 | RANDOMKEY | SADD k m | SORT k | WATCH k | UNWATCH | EVAL return 0 | MEMORY USAGE k
| OBJECT ENCODING k | INFO | PUBLISH a b | SPUBLISH a b | MULTI | SCRIPT FLUSH | FLUSHDB | PING"""


@pytest.fixture
def valkey(lab: Lab, seed: str) -> Twin:
    return Twin(lab.start("valkey9", "--databases", 3), lab.start("setd", "--databases", 3), 2, seed)


def pairs(flat: list[Any]) -> dict[str, Any]:
    return dict(zip(flat[::2], flat[1::2], strict=True))


def test_rules_on_databases_at_random(valkey: Twin, seed: str) -> None:
    rng = random.Random(seed)
    verdicts = {True: 0, False: 0}
    for number in range(150):
        name = f"user{number}"
        valkey.run("ACL", "SETUSER", name, "+@all", "~*", "&*")
        for _ in range(2):
            valkey.run("ACL", "SETUSER", name, rng.choice(DATABASE_RULES.split()))
        if rng.random() < 0.3:
            valkey.run("ACL", "SETUSER", name, f"(+@write +select ~* {rng.choice(DATABASE_RULES.split())})")
        described = (pairs(reply.plain()) for reply in valkey.ask("ACL", "GETUSER", name))
        valkey.equal(*(fields.get("databases", "alldbs") for fields in described))
        valkey.run("SELECT", rng.randrange(3))
        for request in DATABASE_REQUESTS.split("|"):
            expected, got = valkey.ask("ACL", "DRYRUN", name, *request.split())
            valkey.equal(*((reply.kind, "database" in reply.value) for reply in (expected, got)))
            verdicts[expected.kind == "+"] += 1
    assert min(verdicts.values()) > 500

    # The lines that each server writes make the same users in setd.
    setd = valkey.subject.client
    for line in valkey.oracle.call("ACL", "LIST") + setd.call("ACL", "LIST"):
        _, name, *rules = line.split()
        setd.call("ACL", "SETUSER", "copy", "reset", *rules)
        assert setd.call("ACL", "GETUSER", "copy") == setd.call("ACL", "GETUSER", name)


def test_databases_are_enforced_in_requests_transactions_and_scripts(valkey: Twin) -> None:
    valkey.run("ACL", "SETUSER", "app", "on", "nopass", "+@all", "~*")
    valkey.run("AUTH", "app", "x", client="app")
    valkey.run("ACL", "SETUSER", "app", "db=1")
    requests = """SADD k m | SELECT 2 | MULTI | SADD k m | EXEC | MULTI | SELECT 1 | SADD k m | EXEC | SCARD k
    | MOVE k 0 | COPY k j DB 0 | COPY k j | SWAPDB 0 1 | FLUSHALL | MULTI | SELECT 0 | EXEC | DBSIZE"""
    for request in requests.split("|"):
        valkey.run(*request.split(), client="app")
    for reply in valkey.ask("EVAL", "return redis.call('SELECT', 0)", 0, client="app"):
        assert "No permissions to access database" in reply.value
    for db in (0, 1):
        valkey.run("EVAL", f"return redis.acl_check_cmd('SELECT', '{db}')", 0, client="app")
    valkey.equal(*(reply.plain()[0][:10] for reply in valkey.ask("ACL", "LOG", 1)))
    assert valkey.subject.call("DBSIZE") == 0

    valkey.run("MULTI", client="app")
    valkey.run("SADD", "k", "late", client="app")
    valkey.run("ACL", "SETUSER", "app", "resetdbs")
    for reply in valkey.ask("EXEC", client="app"):
        assert reply.value[0].value.startswith("NOPERM")
    valkey.equal(*(it.info("stats")["acl_access_denied_db"] for it in (valkey.oracle, valkey.subject)))


def test_the_server_library_of_scripts(valkey: Twin) -> None:
    names = "local t = {} for k, v in pairs(server) do t[#t + 1] = k .. type(v) end table.sort(t) return t"
    for script in [names, "return server == redis", "return server.call('SADD', 'k', 1, 2)"]:
        valkey.run("EVAL", script, 0)
    for reply in valkey.ask("EVAL", "server.call = nil", 0):
        assert "readonly table" in reply.value
    version, number = valkey.subject.call(
        "EVAL", "return {server.VALKEY_VERSION, server.VALKEY_VERSION_NUM}", 0
    )
    assert bytes(map(int, version.split("."))) == number.to_bytes(3)


def test_a_file_with_every_directive_of_a_peer_starts(lab: Lab, peer: str) -> None:
    settings = pairs(lab.start(peer).call("CONFIG", "GET", "*"))
    assert len(settings) > 150
    folder, port = lab.folder(), free_port()
    lines = [f'{name} "{value}"' for name, value in settings.items()]
    (folder / "peer.conf").write_text("\n".join([*lines, f"port {port}", f"dir {folder}"]))
    server = lab.launch([program("setd"), folder / "peer.conf"], port, folder)
    assert server.call("SADD", "s", 1) == 1
    assert "bad value" not in server.output()


@pytest.mark.parametrize("cluster_enabled", ["no", "yes"])
@pytest.mark.parametrize("name", ["redis7", "redis8", "valkey9"])
def test_a_cluster_migrates_keys_here(lab: Lab, name: str, cluster_enabled: str) -> None:
    source = lab.start(name, "--cluster-enabled", "yes", "--cluster-port", free_port())
    source.call("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    wait_for("the cluster", lambda: "cluster_state:ok" in source.call("CLUSTER", "INFO"))
    setd = lab.start("setd", "--cluster-enabled", cluster_enabled, "--appendonly", "yes")
    source.call("SADD", "{t}a", 1, 2)
    source.call("SADD", "{t}b", *(f"member{number}" for number in range(2000)))
    source.call("EXPIRE", "{t}a", 1000)
    migrate = ["MIGRATE", HOST, str(setd.port), "", "0", "5000"]
    assert source.call(*migrate, "KEYS", "{t}a", "{t}b") == "OK"
    assert source.call("DBSIZE") == 0
    assert "calls=2," in setd.info("commandstats")["cmdstat_restore-asking"]

    source.call("SADD", "{t}b", "other")
    with pytest.raises(ReplyError, match="BUSYKEY"):
        source.call(*migrate, "KEYS", "{t}b")
    assert setd.call("SCARD", "{t}b") == 2000
    source.call(*migrate, "REPLACE", "KEYS", "{t}b")

    setd.shut_down()
    setd.start()
    assert [setd.call("SMEMBERS", key) for key in ("{t}a", "{t}b")] == [["1", "2"], ["other"]]
    assert 900 < setd.call("TTL", "{t}a") <= 1000


def test_client_kill_filters(valkey: Twin) -> None:
    valkey.run("PING")
    valkey.run("PING", client="old")
    time.sleep(3)
    for client, command in [
        ("young", "PING"),
        ("named", "CLIENT SETNAME worker"),
        ("library", "CLIENT SETINFO lib-name mine"),
        ("version", "CLIENT SETINFO lib-ver 7"),
        ("elsewhere", "SELECT 2"),
    ]:
        valkey.run(*command.split(), client=client)
    for filters, killed in [
        ("MAXAGE 9223372036854775807", 0),
        ("MAXAGE 2 TYPE pubsub", 0),
        ("MAXAGE 2", 1),
        ("NAME worker", 1),
        ("LIB-NAME mine", 1),
        ("LIB-VER 7", 1),
        ("DB 2", 1),
        ("TYPE primary", 0),
    ]:
        assert valkey.run("CLIENT", "KILL", *filters.split()) == Frame(":", killed)
    valkey.run("PING", client="young")
    valkey.run_all("CLIENT KILL MAXAGE 0 | CLIENT KILL MAXAGE x | CLIENT KILL DB 3 | CLIENT KILL DB x")


def test_keys_and_flags_of_random_commands(lab: Lab, setd: Server, protocol: int, seed: str) -> None:
    twin = Twin(lab.start("redis8"), setd, protocol, seed)
    rng = Generator(seed)
    for command in (rng.command() for _ in range(600)):
        # For a command without arguments, setd gives the error of Redis 7.0, which 8.2 has changed.
        if len(command) > 1:
            twin.run("COMMAND", "GETKEYSANDFLAGS", *command)
    requests = """SORT a STORE b | SORT a BY x STORE b STORE c | SORT a GET store b | SORT a STORE
    | SORT a LIMIT store b ALPHA | SORT a LIMIT 0 1 STORE b DESC | SORT_RO a STORE b | EVAL x 0 | EVAL x 2 a b
    | EVAL_RO x 1 a | RESTORE-ASKING a 0 x | SPUBLISH a b | NOSUCH a | SADD a"""
    for request in requests.split("|"):
        for subcommand in ("GETKEYS", "GETKEYSANDFLAGS"):
            twin.run("COMMAND", subcommand, *request.split())
    twin.equal(*(reply.plain()[0][:6] for reply in twin.ask("COMMAND", "INFO", "restore-asking")))


def test_the_options_of_signals_read_as_in_redis(twin: Twin) -> None:
    for value in ["save nosave", "default now", "", "NOW force nosave", "bad", "force save", "default"]:
        twin.run("CONFIG", "SET", "shutdown-on-sigint", value)
        twin.run("CONFIG", "GET", "shutdown-on-sigint")


@pytest.mark.parametrize("name", ["setd", "redis7"])
@pytest.mark.parametrize(
    ("options", "sent", "is_saved"),
    [
        ("--shutdown-on-sigterm save", signal.SIGTERM, True),
        ("--shutdown-on-sigterm save", signal.SIGINT, False),
        ("--shutdown-on-sigint save now", signal.SIGINT, True),
        ("--save 3600 1 --shutdown-on-sigterm nosave", signal.SIGTERM, False),
        ("--save 3600 1 --shutdown-on-sigterm nosave", signal.SIGINT, True),
    ],
)
def test_a_signal_saves_as_configured(lab: Lab, name: str, options: str, sent: int, is_saved: bool) -> None:
    server = lab.start(name, *options.split())
    server.call("SADD", "s", 1)
    server.process.send_signal(sent)
    assert server.process.wait(30) == 0
    assert any(server.folder.glob("*.rdb")) == is_saved


def test_info_fields_agree_with_redis(lab: Lab, setd: Server, seed: str) -> None:
    redis = lab.start("redis8")
    twin = Twin(redis, setd, 2, seed)

    def compare(section: str, *fields: str) -> None:
        twin.equal(*([server.info(section)[field] for field in fields] for server in (redis, setd)))

    compare("memory", "total_system_memory", "total_system_memory_human")
    twin.run("WATCH", "a", "b", client="one")
    twin.run("WATCH", "b", "c", client="two")
    compare("clients", "watching_clients", "total_watched_keys")
    twin.run("UNWATCH", client="one")
    compare("clients", "watching_clients", "total_watched_keys")

    # Redis 8.2 counts hashes with expiring fields where setd counts sets with expiring members.
    for for_hash, for_set in [
        ("HSETEX a EX 900 FIELDS 2 x 1 y 1", "SADDEX a EX 900 MEMBERS 2 x y"),
        ("HSETEX b EX 900 FIELDS 1 x 1", "SADDEX b EX 900 MEMBERS 1 x"),
        ("HSET c x 1", "SADD c x"),
        ("COPY a d", "COPY a d"),
        ("DEL b", "DEL b"),
    ]:
        redis.call(*for_hash.split())
        setd.call(*for_set.split())
        compare("keyspace", "db0")

    setd.call("FLUSHALL", "SYNC")
    facts = setd.info("everything")
    assert int(facts["lazyfreed_objects"]) > 0
    for field in ("used_memory_peak_perc", "used_memory_dataset_perc"):
        assert 0 <= float(facts[field].removesuffix("%")) <= 100
    assert float(facts["used_cpu_user_main_thread"]) <= float(facts["used_cpu_user"]) + 0.1
