"""Raw requests, well-formed or not, must get the same bytes back as from Redis 7.0."""

import contextlib

import pytest

from harness.lab import Lab, Server
from harness.wire import Connection, encode

MALFORMED = {
    "count is not a number": b"*x\r\n",
    "count is too large": b"*99999999999\r\n",
    "count has a plus": b"*+1\r\n",
    "no bulk": b"*1\r\n:1\r\n",
    "nested array": b"*1\r\n*1\r\n",
    "length is not a number": b"*1\r\n$x\r\n",
    "length is empty": b"*1\r\n$\r\n",
    "length is negative": b"*2\r\n$4\r\nECHO\r\n$-1\r\n",
    "length is too large": b"*1\r\n$536870913\r\n",
    "open double quote": b'ECHO "abc\r\n',
    "open single quote": b"ECHO 'abc\r\n",
    "text after a quote": b'ECHO "a"b\r\n',
    "endless inline": b"x" * (64 * 1024 + 1),
    "endless count": b"*" + b"1" * (64 * 1024),
    "endless length": b"*1\r\n$" + b"1" * (64 * 1024),
}

WELL_FORMED = (
    b"\r\n\n*0\r\n*-1\r\nPING\n  sadd \t s  3 1 2 \r\nSMEMBERS s\r\n"
    b'ECHO "a b\\x41\\n\\"\\q"\r\n'
    b"ECHO 'it\\'s \\n'\r\n"
    b'ECHO ""\r\nECHO a"b c"\r\n' + encode(["ECHO", "\0\xff\r\n*1\r\n"]) + encode([""]) + b"QUIT\r\n"
)


def until_closed(connection: Connection) -> bytes:
    received = b""
    with contextlib.suppress(ConnectionResetError):
        while chunk := connection.socket.recv(65536):
            received += chunk
    return received


def answer(server: Server, *pieces: bytes) -> bytes:
    connection = server.connect()
    for piece in pieces:
        connection.socket.sendall(piece)
        # A round trip elsewhere lets the server read this piece on its own.
        assert server.client.call("PING") == "PONG"
    return until_closed(connection)


@pytest.mark.parametrize("case", MALFORMED)
def test_a_malformed_request_closes_its_connection_only(lab: Lab, setd: Server, case: str) -> None:
    expected = answer(lab.start("redis7"), b"PING\r\n", MALFORMED[case])
    assert expected.startswith(b"+PONG\r\n-ERR Protocol error")
    assert answer(setd, b"PING\r\n", MALFORMED[case]) == expected
    assert setd.client.call("PING") == "PONG"


@pytest.mark.parametrize("size", [1, 7, len(WELL_FORMED)])
def test_requests_split_anywhere(lab: Lab, setd: Server, size: int) -> None:
    pieces = [WELL_FORMED[at : at + size] for at in range(0, len(WELL_FORMED), size)]
    assert answer(setd, *pieces) == answer(lab.start("redis7"), WELL_FORMED)


@pytest.mark.parametrize("request_bytes", [b"*11\r\n", b"*1\r\n$16385\r\n"])
def test_only_small_requests_before_auth(lab: Lab, request_bytes: bytes) -> None:
    answers = []
    for name in ("redis7", "setd"):
        connection = lab.start(name, "--requirepass", "secret").connect()
        connection.socket.sendall(request_bytes)
        answers.append(until_closed(connection))
    assert answers[1] == answers[0]
