"""Client libraries, with their default settings."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
import redis
from redis.cache import CacheConfig

from harness.lab import Server, run, wait_for
from harness.wire import HOST


# redis-py's annotations cover its blocking and asynchronous clients at once, hence `Any`.
@pytest.fixture(params=[{}, {"protocol": 2}, {"protocol": 3}], ids=["default", "resp2", "resp3"])
def client(request: pytest.FixtureRequest, setd: Server) -> Iterator[Any]:
    with redis.Redis(HOST, setd.port, **request.param) as client:
        yield client


def test_redis_py_commands(client: Any) -> None:
    members = {b"user:%d" % n for n in range(2000)} | {b"\0\xff"}
    assert client.sadd("users", *members) == len(members)
    assert client.smembers("users") == set(client.sscan_iter("users")) == members
    assert set(client.sscan_iter("users", match="user:199?")) == {b"user:199%d" % n for n in range(10)}
    assert client.expire("users", 1000)
    assert list(client.scan_iter()) == [b"users"]
    assert client.info("keyspace")["db0"]["expires"] == 1
    assert client.config_get("databases") == {"databases": "16"}
    assert client.client_info()["id"] in [int(entry["id"]) for entry in client.client_list()]
    with pytest.raises(redis.ResponseError, match="out of range"):
        client.spop("users", -1)


@pytest.mark.parametrize("transaction", [True, False])
def test_redis_py_pipelines(client: Any, transaction: bool) -> None:
    pipeline = client.pipeline(transaction=transaction)
    for n in range(3000):
        pipeline.sadd("s", n % 1000)
    assert pipeline.scard("s").execute() == [1] * 1000 + [0] * 2000 + [1000]


def test_redis_py_watch(client: Any) -> None:
    with client.pipeline() as pipeline:
        pipeline.watch("s")
        client.sadd("s", 1)
        pipeline.multi()
        with pytest.raises(redis.WatchError):
            pipeline.delete("s").execute()
    assert client.exists("s")


def test_redis_py_scripts(client: Any) -> None:
    add = client.register_script("return redis.call('SADD', KEYS[1], unpack(ARGV))")
    assert add(keys=["s"], args=[1, 2]) == 2
    client.script_flush()
    assert add(keys=["s"], args=[2, 3]) == 1


def test_redis_py_subscriptions(client: Any) -> None:
    with client.pubsub() as subscriber:
        subscriber.subscribe("news")
        assert subscriber.get_message(timeout=30)["type"] == "subscribe"
        assert client.publish("news", "hello") == 1
        assert subscriber.get_message(timeout=30)["data"] == b"hello"


def test_redis_py_cache(setd: Server) -> None:
    client: Any = redis.Redis(HOST, setd.port, protocol=3, cache_config=CacheConfig())
    setd.call("SADD", "s", 1)
    assert [client.smembers("s") for _ in range(5)] == [{b"1"}] * 5
    assert setd.info("commandstats")["cmdstat_smembers"].startswith("calls=1,")
    setd.call("SADD", "s", 2)
    wait_for("the invalidation", lambda: client.smembers("s") == {b"1", b"2"})


@pytest.mark.parametrize("library", ["ioredis", "node-redis"])
def test_node_clients(setd: Server, library: str) -> None:
    assert run("node", Path(__file__).parent / "node" / f"{library}.js", setd.port) == ""
    assert setd.call("SCARD", "ids") == 2000


@pytest.mark.parametrize("command", ["php phpredis.php", "ruby redis_rb.rb", "go run redigo.go"])
def test_clients_from_debian(setd: Server, command: str) -> None:
    *interpreter, script = command.split()
    assert run(*interpreter, Path(__file__).parent / "clients" / script, setd.port) == ""
    assert setd.call("SCARD", "ids") == 2000
