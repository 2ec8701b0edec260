"""Publish and subscribe, keyspace notifications and client-side caching against Redis 7.0."""

import itertools
import time
from typing import Any

import pytest
import redis

from harness.generate import Generator
from harness.lab import Lab, wait_for
from harness.twin import Twin
from harness.wire import HOST, Frame

CHANNELS = ["news", "news.art", "n", "", "bin\0\xff"]
EXPIRING_KEYS = """
    for n = 1, ARGV[1] do
        redis.call('SADD', ARGV[2] .. n, 1)
        redis.call('PEXPIRE', ARGV[2] .. n, 1)
    end
"""
CHANNEL_PATTERNS = ["*", "news*", "n?ws", "[a-n]"]


def any_order(frames: list[Frame]) -> object:
    return sorted(map(repr, frames))


def any_channel_order(frames: list[Frame]) -> object:
    """Leaving every channel counts down in order, but names the channels in any."""
    countdown = [(frame.kind, frame.value[0], frame.value[2]) for frame in frames]
    return countdown, any_order([frame.value[1] for frame in frames])


def test_random_publish_and_subscribe(twin: Twin) -> None:
    rng = Generator(twin.seed)
    listeners = ["first", "second"]
    for _ in range(400):
        client = rng.choice(listeners)
        prefix, names = rng.choice([("", CHANNELS), ("P", CHANNEL_PATTERNS)])
        chosen = rng.choices(names, k=rng.randrange(4))
        verb = rng.choice(["SUBSCRIBE", "UNSUBSCRIBE"])
        twin.send(prefix + verb, *chosen, client=client)
        twin.drain(client, any_channel_order if verb == "UNSUBSCRIBE" and not chosen else list)
        twin.send(*rng.choice([["PING"], ["SCARD", "s"], ["PUBSUB", "NUMPAT"]]), client=client)
        twin.drain(client)

        twin.run("PUBLISH", rng.choice(CHANNELS), rng.member())
        for listener in listeners:
            twin.drain(listener, any_order)
        twin.run("PUBSUB", "CHANNELS", *rng.maybe(rng.choice(CHANNEL_PATTERNS)))
        twin.run("PUBSUB", "NUMSUB", *chosen)
        twin.run("PUBSUB", "NUMPAT")


def listen_for_events(twin: Twin, classes: str) -> None:
    twin.run("CONFIG", "SET", "notify-keyspace-events", classes)
    twin.run("CONFIG", "GET", "notify-keyspace-events")
    twin.send("PSUBSCRIBE", "__key*", client="listener")
    twin.drain("listener")


@pytest.mark.parametrize("classes", ["KEA", "Ks", "Eg", "Egsn"])
def test_random_keyspace_notifications(twin: Twin, classes: str) -> None:
    listen_for_events(twin, classes)
    rng = Generator(twin.seed)
    rng.shapes, rng.span = ["dense", "mixed"], 4
    events = 0
    for _ in range(1200):
        if rng.chance(0.05):
            twin.run("SPOP", rng.key(), rng.choice([0, 1000]))
        else:
            twin.run(*rng.spoil(rng.command()))
        events += len(twin.drain("listener"))
    assert events


def test_pops_and_expiry_notify(twin: Twin) -> None:
    listen_for_events(twin, "KEA")
    twin.run("SADD", "s", 1, 2, 3, 4)
    for count in ([], [2], []):
        twin.ask("SPOP", "s", *count)
        assert twin.drain("listener")
    twin.run_all("SADD s 1 | PEXPIRE s 20")
    # Three events on two channels each. The last comes when the server gets round to the key.
    expected, got = ([listener.read() for _ in range(6)] for listener in twin.clients["listener"])
    twin.equal(expected, got)
    assert got[-1].plain()[-2:] == ["__keyevent@0__:expired", "s"]


def invalidated(frames: list[Frame]) -> object:
    """Each key with the message around it, however the keys are grouped and ordered."""
    return {
        (frame.kind, frame.value[:-1], key)
        for frame in frames
        for key in frame.value[-1].value or [frame.value[-1]]
    }


@pytest.mark.parametrize(
    "mode", ["", "NOLOOP", "OPTIN", "OPTOUT", "BCAST", "BCAST PREFIX a PREFIX key NOLOOP"], ids=repr
)
def test_random_tracking(twin: Twin, mode: str) -> None:
    """RESP3 gets pushes; RESP2 redirects them to a subscriber."""
    if twin.protocol == 3:
        receiver = "main"
        twin.run("CLIENT", "TRACKING", "ON", *mode.split())
    else:
        receiver = "listener"
        for reader, listener in zip(twin.clients["main"], twin.clients[receiver], strict=True):
            reader.call("CLIENT", "TRACKING", "ON", "REDIRECT", listener.call("CLIENT", "ID"), *mode.split())
            listener.call("SUBSCRIBE", "__redis__:invalidate")
    rng = Generator(twin.seed)
    rng.shapes, rng.span = ["dense"], 4
    messages = 0
    for _ in range(800):
        if mode.startswith("OPT") and rng.chance(0.5):
            twin.run("CLIENT", "CACHING", "YES" if mode == "OPTIN" else "NO")
        for client in ("main", "other"):
            # After SWAPDB Redis leaves caches stale, where setd invalidates them.
            if (command := rng.command())[0] != "SWAPDB":
                twin.run(*command, client=client)
        messages += len(twin.drain(receiver, invalidated))
    assert messages


def test_bad_tracking_options(twin: Twin) -> None:
    twin.run_all(
        """
        CLIENT TRACKING | CLIENT TRACKING MAYBE | CLIENT TRACKING ON NOSUCH | CLIENT TRACKING ON PREFIX a
        CLIENT TRACKING ON OPTIN OPTOUT | CLIENT TRACKING ON BCAST OPTIN | CLIENT TRACKING ON REDIRECT 99999
        CLIENT TRACKING ON BCAST PREFIX a PREFIX ab | CLIENT CACHING YES | CLIENT TRACKING ON OPTIN
        CLIENT CACHING NO | CLIENT CACHING MAYBE | CLIENT TRACKING ON BCAST | CLIENT TRACKING ON OPTOUT
        CLIENT TRACKING OFF
        """
    )


def test_silenced_replies_leave_pushes_alone(twin: Twin) -> None:
    commands = """
        CLIENT REPLY SKIP | WAIT 1 1 | ECHO heard | CLIENT REPLY SKIP | UNSUBSCRIBE | CLIENT REPLY OFF
        | SUBSCRIBE a b | PSUBSCRIBE c* | PING | UNSUBSCRIBE a | RESET
    """
    for command in commands.split("|"):
        twin.send(*command.split(), client="main")
    assert len(twin.drain("main")) == 7


def test_each_prefix_has_its_own_broadcast(twin: Twin) -> None:
    for connection in twin.clients["reader"]:
        connection.call("HELLO", 3)
    twin.run("CLIENT", "TRACKING", "ON", "BCAST", "PREFIX", "a", "PREFIX", "b", client="reader")
    twin.run_all("MULTI | SADD b1 1 | SADD a1 1 | SADD a2 1 | EXEC")
    assert len(twin.drain("reader")) == 2


def test_redis_py_hears_of_every_key_in_a_mass_expiry(lab: Lab) -> None:
    # The messages take 20 MB, which is more than the limit and the sockets' buffers together.
    keys = 40_000
    server = lab.start(
        "setd", "--notify-keyspace-events", "Ex", "--client-output-buffer-limit", "pubsub 2mb 0 0"
    )
    client: Any = redis.Redis(HOST, server.port)
    subscriber = client.pubsub(ignore_subscribe_messages=True)
    subscriber.subscribe("__keyevent@0__:expired")
    wait_for("the subscription", lambda: client.pubsub_channels())
    client.eval(EXPIRING_KEYS, 0, keys, "x" * 450)
    assert len({message["data"] for message in itertools.islice(subscriber.listen(), keys)}) == keys
    assert "closing client" not in server.output()


@pytest.mark.parametrize("threads", [1, 3])
def test_a_subscriber_that_reads_slowly_does_not_count_as_stopped(lab: Lab, threads: int) -> None:
    options = ["--notify-keyspace-events", "Ex", "--client-output-buffer-limit", "pubsub 8mb 0 0"]
    server = lab.start("setd", *options, "--io-threads", threads)
    subscriber = server.connect()
    subscriber.call("SUBSCRIBE", "__keyevent@0__:expired")
    server.call("EVAL", EXPIRING_KEYS, 0, 50_000, "x" * 450)
    # About 250 KB a second, for longer than a silent subscriber is waited for.
    for _ in range(100):
        assert all(subscriber.read().plain()[0] == "message" for _ in range(25))
        time.sleep(0.05)
    assert "closing client" not in server.output()
