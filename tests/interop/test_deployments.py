"""The files in config/, under Sentinel, twemproxy and Envoy, with only ports and folders replaced."""

import contextlib
import itertools
import re
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import pytest
import redis

from harness.generate import Generator
from harness.lab import Argument, Lab, Server, free_port, program, wait_for
from harness.replicas import catch_up
from harness.twin import Twin
from harness.wire import HOST, ReplyError

CONFIG = Path(__file__).parents[2] / "config"
REQUIRE_TAGS = ["--require-hash-tag", "yes"]


def deploy(lab: Lab, command: list[Argument], name: str, listens: int, ports: dict[int, int]) -> Server:
    """Runs a copy of a file. Its port `listens` becomes a free one, and others change by `ports`."""
    folder, port = lab.folder(), free_port()
    ports = ports | {listens: port}
    text = re.sub(r"(?m)^dir .*", "dir FOLDER", (CONFIG / name).read_text())
    text = re.sub(r"\d+", lambda number: str(ports.get(int(number[0]), number[0])), text)
    (folder / name).write_text(text.replace("FOLDER", f'"{folder}"'))
    return lab.launch([*command, folder / name], port, folder)


@contextlib.contextmanager
def writing(client: Any) -> Iterator[list[int]]:
    """Keeps adding numbers to a set, and lists those that a replica has confirmed."""
    confirmed: list[int] = []
    stop = threading.Event()

    def write() -> None:
        for number in range(100_000):
            try:
                if client.pipeline(transaction=False).sadd("numbers", number).wait(1, 1000).execute()[1]:
                    confirmed.append(number)
            except (redis.ConnectionError, redis.TimeoutError):
                pass
            except redis.ResponseError as error:
                # A new primary takes no writes until a replica has joined it.
                if "NOREPLICAS" not in str(error):
                    raise
            if stop.wait(0.002):
                return

    with ThreadPoolExecutor() as pool:
        writer = pool.submit(write)
        try:
            yield confirmed
        finally:
            stop.set()
            writer.result()


def knows_everyone(sentinel: Server) -> bool:
    lists = [sentinel.call("SENTINEL", kind, "setd") for kind in ("REPLICAS", "SENTINELS")]
    flags = [entry[entry.index("flags") + 1] for entry in itertools.chain(*lists)]
    return flags == ["slave", "slave", "sentinel", "sentinel"]


def converged(servers: list[Server], confirmed: set[str]) -> bool:
    """Whether one of the servers leads, and all hold the same numbers, the confirmed ones among them."""
    # Sentinel drops a server's clients when it reconfigures it, and a replica may be loading.
    with contextlib.suppress(ConnectionError, ReplyError):
        links = sorted(server.info("replication").get("master_link_status", "none") for server in servers)
        copies = {frozenset(server.call("SMEMBERS", "numbers")) for server in servers}
        return links == ["none", "up", "up"] and len(copies) == 1 and confirmed <= copies.pop()
    return False


def test_sentinel_fails_over_under_load(lab: Lab) -> None:
    old = deploy(lab, [program("setd")], "primary.conf", 6380, {})
    replicas = [deploy(lab, [program("setd")], "replica.conf", 6381, {6380: old.port}) for _ in range(2)]
    for replica in replicas:
        catch_up(old, replica)
    sentinels = [deploy(lab, ["redis-sentinel"], "sentinel.conf", 26379, {6380: old.port}) for _ in range(3)]
    wait_for("the Sentinels to meet", lambda: all(map(knows_everyone, sentinels)))

    watch: Any = redis.Sentinel([(HOST, sentinel.port) for sentinel in sentinels])
    with watch.master_for("setd", socket_timeout=10) as client, writing(client) as confirmed:
        wait_for("writes", lambda: len(confirmed) >= 200)
        old.kill()
        enough = len(confirmed) + 200
        # A split vote is repeated only after twice the failover timeout.
        wait_for("writes to the new primary", lambda: len(confirmed) >= enough, seconds=100)
        old.start()
        rewritten = old.folder / "primary.conf"
        wait_for("the old primary's demotion", lambda: "\nreplicaof " in rewritten.read_text(), seconds=60)

    wait_for("equal data", lambda: converged([old, *replicas], set(map(str, confirmed))))


def test_twemproxy_shards_by_hash_tag(lab: Lab, seed: str) -> None:
    shards = [lab.start("setd", *REQUIRE_TAGS) for _ in range(3)]
    ports = {6380 + number: shard.port for number, shard in enumerate(shards)}
    command: list[Argument] = ["nutcracker", "--stats-addr", HOST, "--stats-port", free_port(), "--conf-file"]
    twin = Twin(lab.start("redis7"), deploy(lab, command, "nutcracker.yml", 22121, ports), 2, seed)

    rng = Generator(seed)
    tags = [f"{{user:{number}}}" for number in range(30)]
    for tag in tags:
        rng.key_names = [f"{tag}:{name}" for name in "abc"]
        for _ in range(40):
            request = rng.choice([rng.set_write, rng.set_read])()
            # twemproxy does not know this one.
            if request[0] != "SINTERCARD":
                twin.run(*request)
        twin.run("SADD", f"{tag}:a", "last")

    homes = [{key.split("}")[0] for key in shard.call("KEYS", "*")} for shard in shards]
    assert all(homes)
    assert sum(map(len, homes)) == len(tags)
    proxy = lab.servers[-1]
    spread = [f"{tag}:a" for tag in tags]
    assert proxy.client.request("SUNION", *spread).value.startswith("CROSSSLOT")
    # What the docs warn of: twemproxy does not split this one.
    assert 0 < proxy.call("EXISTS", *spread) < len(tags)
    twin.run("TOUCH", *spread)
    twin.run("UNLINK", *spread[:10])
    twin.run("DEL", *spread)


def deploy_envoy(lab: Lab) -> tuple[list[Server], Server]:
    """The shards, and the proxy in front of them."""
    shards = [lab.start("setd", "--databases", 1, *REQUIRE_TAGS) for _ in range(3)]
    ports = {6380 + number: shard.port for number, shard in enumerate(shards)}
    command: list[Argument] = ["envoy", "--disable-hot-restart", "--concurrency", 1, "--config-path"]
    return shards, deploy(lab, command, "envoy.yaml", 16380, ports)


def test_envoy_shards_by_hash_tag(lab: Lab, seed: str) -> None:
    shards, proxy = deploy_envoy(lab)
    twin = Twin(lab.start("setd"), proxy, 2, seed)

    rng = Generator(seed)
    tags = [f"{{user:{number}}}" for number in range(30)]
    for tag in tags:
        a, b, c = rng.key_names = [f"{tag}:{name}" for name in "abc"]
        for _ in range(40):
            request = rng.choice([rng.set_write, rng.set_read])()
            if request[0] != "SINTERCARD":
                twin.run(*request)
        twin.run_all(
            f"""
            SADDEX {a} EX 1000 MEMBERS 1 last | STTL {a} MEMBERS 1 last | SQUERYSTORE {c} $1^$2 2 {a} {b}
            MULTI | SADD {b} queued | SPERSIST {a} MEMBERS 1 last | EXEC | EXPIRETIME {a}
            OBJECT ENCODING {b} | EVAL return(redis.call('SINTERCARD',2,KEYS[1],KEYS[2])) 2 {a} {b}
            """
        )

    homes = [set(shard.call("KEYS", "*")) for shard in shards]
    assert all(homes)
    assert sum(len({key.split("}")[0] for key in home}) for home in homes) == len(tags)
    twin.run("EXISTS", *(f"{tag}:a" for tag in tags))

    # What the docs warn of.
    for request in ("SINTERCARD 1 a", "SQUERY $1 1 a", "SUBSCRIBE a", "DBSIZE", "HELLO 3"):
        assert proxy.client.request(*request.split()).kind == "-"
    assert set(proxy.call("KEYS", "*")) in homes
    assert set(proxy.call("SCAN", 0, "COUNT", 1000)[1]) in homes


def test_through_envoy_keys_on_other_shards_are_refused(lab: Lab) -> None:
    _, proxy = deploy_envoy(lab)
    client = proxy.client
    keys = [f"{{user:{number}}}" for number in range(30)]
    assert sum(client.call("SADD", key, key) for key in keys) == len(keys)
    assert client.request("SUNION", *keys).value.startswith("CROSSSLOT")
    client.call("MULTI")
    client.call("SREM", keys[0], keys[0])
    assert client.request("SREM", keys[1], keys[1]).value.startswith("CROSSSLOT")
    assert client.request("EXEC").value.startswith("EXECABORT")
    assert client.call("TOUCH", *keys) == client.call("DEL", *keys) == len(keys)


@pytest.mark.parametrize("name", ["setd", "redis7"])
def test_envoy_breaks_watch_and_transactions_as_the_docs_warn(lab: Lab, name: str) -> None:
    shard = lab.start(name)
    command: list[Argument] = ["envoy", "--disable-hot-restart", "--concurrency", 1, "--config-path"]
    proxy = deploy(lab, command, "envoy.yaml", 16380, dict.fromkeys((6380, 6381, 6382), shard.port))
    client = proxy.client
    client.call("WATCH", "k")
    shard.call("SADD", "k", "changed")
    client.call("MULTI")
    client.call("SADD", "k", "unguarded")
    assert client.call("EXEC") == [1]

    client.call("MULTI")
    client.call("SREM", "k", "changed")
    assert client.request("EVAL", "return redis.call('SADD', KEYS[1], 'script')", 1, "k").kind == "-"
    assert client.call("EXEC") == [1]
    assert shard.call("SMEMBERS", "k") == ["unguarded"]

    # The way round: one script makes both the check and the writes.
    script = "return redis.call('SREM', KEYS[1], ARGV[1]) == 1 and redis.call('SADD', KEYS[1], ARGV[2]) or 0"
    assert [client.call("EVAL", script, 1, "k", "unguarded", "next") for _ in range(2)] == [1, 0]
