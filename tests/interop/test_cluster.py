"""Cluster clients, to which setd is one shard."""

import signal
import time
from pathlib import Path
from typing import Any

import pytest
from redis.cluster import LoadBalancingStrategy, RedisCluster

from harness.generate import Generator
from harness.lab import Lab, Server, free_port, run, wait_for
from harness.replicas import catch_up, follow
from harness.twin import Twin
from harness.wire import HOST, Frame, ReplyError

CLUSTER = ["--cluster-enabled", "yes"]


@pytest.fixture
def shard(lab: Lab) -> tuple[Server, Server]:
    """A primary and its replica."""
    primary, replica = (lab.start("setd", *CLUSTER) for _ in range(2))
    follow(primary, replica)
    wait_for("the replica's listing", lambda: len(primary.call("CLUSTER", "SLOTS")[0]) == 4)
    return primary, replica


@pytest.mark.parametrize("endpoint", ["ip", "hostname", "unknown-endpoint"])
def test_it_answers_as_a_redis_that_has_every_slot(lab: Lab, protocol: int, seed: str, endpoint: str) -> None:
    announced = "--cluster-announce-ip 10.1.2.3 --cluster-announce-hostname sets --cluster-announce-port 7"
    options = [*CLUSTER, *announced.split(), "--cluster-announce-bus-port", "8"]
    options += ["--cluster-preferred-endpoint-type", endpoint]
    servers = [lab.start("redis7", *options, "--cluster-port", free_port()), lab.start("setd", *options)]
    servers[0].call("CLUSTER", "ADDSLOTSRANGE", 0, 16383)
    twin = Twin(servers[0], servers[1], protocol, seed)
    ids = [server.call("CLUSTER", "MYID") for server in servers]
    for name in ("SLOTS", "SHARDS", "NODES"):
        expected, got = map(repr, twin.ask("CLUSTER", name))
        twin.equal(expected.replace(*ids), got)
    rng = Generator(seed)
    for _ in range(300):
        twin.run("CLUSTER", "KEYSLOT", "".join(rng.choices("{}{}ab\0\xff", k=rng.randint(0, 7))))
    twin.run_all(
        "READONLY | READWRITE | CLUSTER LINKS | CLUSTER REPLICAS x | CLUSTER NOSUCH | CLUSTER KEYSLOT"
    )
    assert servers[1].info("cluster") == {"cluster_enabled": "1"}
    assert servers[1].info("server")["redis_mode"] == "cluster"
    assert "cluster_state:ok" in servers[1].call("CLUSTER", "INFO")
    assert "one shard" in servers[1].output()


def test_it_joins_and_reshards_nothing(shard: tuple[Server, Server]) -> None:
    for request in ("MEET 127.0.0.1 1", "ADDSLOTS 1", "SETSLOT 1 STABLE", "RESET", "REPLICATE x", "FAILOVER"):
        with pytest.raises(ReplyError, match="setd is one shard"):
            shard[0].call("CLUSTER", *request.split())
    assert "All 16384 slots covered" in run("redis-cli", "--cluster", "check", f"{HOST}:{shard[0].port}")


def test_both_nodes_tell_the_same_and_the_replica_redirects(shard: tuple[Server, Server]) -> None:
    primary, replica = shard
    nodes = [[HOST, server.port, server.call("CLUSTER", "MYID"), []] for server in shard]
    assert [server.call("CLUSTER", "SLOTS") for server in shard] == [[[0, 16383, *nodes]]] * 2

    moved = Frame("-", f"MOVED 15495 {HOST}:{primary.port}")
    client = replica.client
    assert [client.request(*it.split()) for it in ("SCARD a", "SADD a 1", "SPUBLISH a x")] == [moved] * 3
    assert client.call("DBSIZE") == 0
    client.call("READONLY")
    assert [client.request(*it.split()) for it in ("SCARD a", "SADD a 1")] == [Frame(":", 0), moved]
    client.call("READWRITE")
    assert client.request("SCARD", "a") == moved

    replica.call("CONFIG", "SET", "cluster-announce-ip", "10.1.2.3")
    wait_for("the new address", lambda: "10.1.2.3" in primary.call("CLUSTER", "NODES"))
    primary.kill()
    primary.start()
    assert primary.call("CLUSTER", "MYID") == nodes[0][2]


def test_sharded_messages(twin: Twin) -> None:
    for command in ("SSUBSCRIBE a b a", "SUBSCRIBE a", "PSUBSCRIBE *", "SUNSUBSCRIBE b z"):
        twin.send(*command.split(), client="listener")
    twin.drain("listener")
    twin.run_all(
        """
        SPUBLISH a one | PUBLISH a two | SPUBLISH b three | PUBSUB SHARDCHANNELS | PUBSUB SHARDCHANNELS b*
        PUBSUB SHARDNUMSUB a b | PUBSUB NUMSUB a | PUBSUB SHARDCHANNELS a b | SPUBLISH a | SSUBSCRIBE
        """
    )
    twin.send("SUNSUBSCRIBE", client="listener")
    twin.send("SUNSUBSCRIBE", client="listener")
    assert len(twin.drain("listener")) == 5


def test_redis_py(shard: tuple[Server, Server], protocol: int) -> None:
    primary, replica = shard
    client: Any = RedisCluster(HOST, replica.port, protocol=protocol)
    for number in range(100):
        assert client.sadd(f"key:{number}", number, "all") == 2
    assert client.sadd("{a}1", 1, 2) == client.sadd("{a}2", 2, 3) == 2
    assert client.sinter("{a}1", "{a}2") == {b"2"}
    assert client.execute_command("SQUERYCARD", "$1 | $2", 2, "{a}1", "{a}2") == 3
    assert client.pipeline().scard("key:1").scard("key:2").execute() == [2, 2]
    assert client.eval("return redis.call('SCARD', KEYS[1])", 1, "key:3") == 2
    assert len(set(client.scan_iter())) == 102

    subscriber = client.pubsub()
    subscriber.ssubscribe("news")
    wait_for("the subscription", subscriber.get_sharded_message)
    assert client.spublish("news", "hello") == 1
    deadline = time.monotonic() + 30
    while not (message := subscriber.get_sharded_message()):
        assert time.monotonic() < deadline
    assert message["data"] == b"hello"

    catch_up(primary, replica)
    strategy = LoadBalancingStrategy.ROUND_ROBIN_REPLICAS
    reader: Any = RedisCluster(HOST, primary.port, protocol=protocol, load_balancing_strategy=strategy)
    assert reader.sismember("key:1", "all")
    assert "cmdstat_sismember" in replica.info("commandstats")

    primary.call("FAILOVER")
    wait_for("the failover", lambda: primary.info("replication").get("master_link_status") == "up")
    assert client.sadd("after", 1) == replica.call("SCARD", "after") == 1


def test_a_replica_of_a_replica_names_the_primary(lab: Lab, shard: tuple[Server, Server]) -> None:
    primary, replica = shard
    last = lab.start("setd", "--cluster-enabled", "yes")
    follow(replica, last)
    assert last.cli("SADD", "a", "1").strip() == f"MOVED 15495 {HOST}:{primary.port}"


def test_ioredis(shard: tuple[Server, Server]) -> None:
    primary, replica = shard
    assert run("node", Path(__file__).parent / "node" / "ioredis-cluster.js", primary.port) == ""
    assert "cmdstat_sismember" in replica.info("commandstats")
    assert replica.call("SCARD", "after") == 1


def start_tree(lab: Lab, *options: str) -> list[Server]:
    """A primary, two replicas of it, and a replica of the first replica. All list each other."""
    nodes = [lab.start("setd", *CLUSTER, *options) for _ in range(4)]
    for source, replica in ((0, 1), (0, 2), (1, 3)):
        follow(nodes[source], nodes[replica])
    wait_for_one_topology(nodes, nodes[0])
    return nodes


def wait_for_one_topology(nodes: list[Server], primary: Server) -> None:
    def all_agree() -> bool:
        first, *others = (node.call("CLUSTER", "SLOTS") for node in nodes)
        ports = [port for _, port, *_ in first[0][2:]]
        is_right = ports[0] == primary.port and set(ports) == {node.port for node in nodes}
        return is_right and all(other == first for other in others)

    wait_for("every node to list the same topology", all_agree)


def test_every_node_lists_the_same_topology(lab: Lab) -> None:
    nodes = start_tree(lab, "--cluster-node-timeout", "1000")
    assert len({node.call("CLUSTER", "NODES").replace("myself,", "") for node in nodes}) == 1
    nodes[0].call("FAILOVER", "TO", HOST, nodes[1].port)
    wait_for_one_topology(nodes, nodes[1])
    nodes[2].process.send_signal(signal.SIGSTOP)
    wait_for_one_topology([nodes[0], nodes[1], nodes[3]], nodes[1])


def test_a_message_published_on_any_node_reaches_every_node_once(lab: Lab) -> None:
    nodes = start_tree(lab)
    others = [lab.start("redis7"), lab.start("setd")]
    for other in others:
        follow(nodes[0], other)
    listeners = [node.connect() for node in nodes]
    for listener in listeners:
        listener.call("SUBSCRIBE", "news")
    for number, node in enumerate(nodes):
        messages = [f"{number}:{count}" for count in range(50)]
        assert [node.client.call("PUBLISH", "news", message) for message in messages] == [1] * 50
        for listener in listeners:
            assert [listener.read().plain()[2] for _ in messages] == messages

    # The messages between the nodes are no part of the stream, so all offsets stay the same.
    nodes[0].call("SADD", "s", 1)
    everyone = [*nodes, *others]
    wait_for(
        "one offset", lambda: len({it.info("replication")["master_repl_offset"] for it in everyone}) == 1
    )
    assert "CRITICAL" not in others[0].output()


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGSTOP])
def test_replicas_report_a_failed_primary_after_the_node_timeout(lab: Lab, ending: signal.Signals) -> None:
    primary, *replicas = start_tree(lab, "--cluster-node-timeout", "2000")

    def states() -> set[str]:
        return {node.call("CLUSTER", "INFO").split()[0] for node in replicas}

    # An idle primary is no failed one, though its stream is silent for ten seconds at a time.
    time.sleep(2.5)
    assert states() == {"cluster_state:ok"}
    primary.process.send_signal(ending)
    assert states() == {"cluster_state:ok"}
    wait_for("the failure to show", lambda: states() == {"cluster_state:fail"}, seconds=10)
    for replica in replicas:
        assert "cluster_slots_pfail:16384" in replica.call("CLUSTER", "INFO")
        assert "master,fail? " in replica.call("CLUSTER", "NODES")
        assert replica.client.request("SADD", "a", 1) == Frame("-", "CLUSTERDOWN The cluster is down")
        replica.client.call("READONLY")
        assert replica.client.call("SCARD", "a") == 0

    primary.kill()
    primary.start()
    wait_for("the recovery", lambda: states() == {"cluster_state:ok"})


def test_a_ring_of_replicas_is_a_failure_and_passes_no_message_round(lab: Lab) -> None:
    nodes = start_tree(lab)
    follow(nodes[3], nodes[0])
    for replica in nodes[1:3]:
        catch_up(nodes[0], replica)
    wait_for("the failure", lambda: all("state:fail" in node.call("CLUSTER", "INFO") for node in nodes))
    listener = nodes[2].connect(3)
    listener.send(["SUBSCRIBE", "news"])
    listener.drain()
    nodes[0].call("PUBLISH", "news", "once")
    time.sleep(0.5)
    assert len(listener.drain()) == 1

    nodes[3].call("REPLICAOF", "NO", "ONE")
    wait_for_one_topology(nodes, nodes[3])
    wait_for("the recovery", lambda: all("state:ok" in node.call("CLUSTER", "INFO") for node in nodes))
