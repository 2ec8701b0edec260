"""A RESP client that keeps each reply's type. Text is Latin-1, so one character is one byte."""

import socket
from collections.abc import Sequence
from typing import Any, NamedTuple

Command = Sequence[str | int]

HOST = "127.0.0.1"


class ReplyError(Exception):
    pass


class Frame(NamedTuple):
    """A reply: its type byte, and an integer, text, a tuple of frames or None."""

    kind: str
    value: Any

    def plain(self) -> Any:
        """The reply without its types. An error is raised."""
        if self.kind == "-":
            raise ReplyError(self.value)
        if isinstance(self.value, tuple):
            return [item.plain() for item in self.value]
        return self.value

    def unordered(self) -> "Frame":
        if isinstance(self.value, tuple):
            return Frame(self.kind, tuple(sorted(self.value, key=lambda item: str(item.value))))
        return self

    def __repr__(self) -> str:
        return f"{self.kind}{self.value!r}"


def encode(command: Command) -> bytes:
    bulks = "".join(f"${len(word)}\r\n{word}\r\n" for word in map(str, command))
    return f"*{len(command)}\r\n{bulks}".encode("latin-1")


class Connection:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection((HOST, port), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.stream = self.socket.makefile("rb")
        self.pushes: list[Frame] = []

    def close(self) -> None:
        self.stream.close()
        self.socket.close()

    def send(self, command: Command) -> None:
        self.socket.sendall(encode(command))

    def read(self) -> Frame:
        line = self.stream.readline().decode("latin-1")
        if not line.endswith("\r\n"):
            raise ConnectionError(f"the connection ended after {line!r}")
        kind, text = line[0], line[1:-2]
        if kind == "_" or (kind in "$*" and text == "-1"):
            return Frame(kind, None)
        if kind in "$=":
            data = self.stream.read(int(text) + 2).decode("latin-1")
            assert data.endswith("\r\n"), f"a bulk string of the wrong length: {data[:80]!r}"
            return Frame(kind, data[:-2])
        if kind in "*~>%":
            length = int(text) * (2 if kind == "%" else 1)
            return Frame(kind, tuple(self.read() for _ in range(length)))
        assert kind in ":+-,#(", f"not a reply: {line!r}"
        return Frame(kind, int(text) if kind == ":" else text)

    def reply(self) -> Frame:
        """The next frame that is not a push; those wait in `pushes`."""
        while (frame := self.read()).kind == ">":
            self.pushes.append(frame)
        return frame

    def request(self, *command: str | int) -> Frame:
        self.send(command)
        return self.reply()

    def call(self, *command: str | int) -> Any:
        return self.request(*command).plain()

    def drain(self) -> list[Frame]:
        """Everything that the server has sent and nobody has read, up to the answer to a PING."""
        frames, self.pushes = self.pushes, []
        self.send(["PING", "drained"])
        while (frame := self.read()).kind == "-" or frame.plain() not in ("drained", ["pong", "drained"]):
            frames.append(frame)
        return frames

    def scan(self, command: Command, options: Command = ()) -> set[str]:
        """Everything that a full SCAN or SSCAN returns."""
        found: set[str] = set()
        cursor = "0"
        for _ in range(100_000):
            cursor, batch = self.call(*command, cursor, *options)
            assert 0 <= int(cursor) < 2**53
            found.update(batch)
            if cursor == "0":
                return found
        raise AssertionError(f"{command} does not end")
