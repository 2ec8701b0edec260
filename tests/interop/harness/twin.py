"""Sends the same commands to a real server and to setd, and compares the typed replies."""

from collections import defaultdict, deque
from collections.abc import Callable

import pytest

from harness.generate import FAR_FUTURE
from harness.lab import Server
from harness.wire import Command, Connection, Frame

UNORDERED = {"SMEMBERS", "SINTER", "SUNION", "SDIFF", "KEYS", "SPOP"}
# Units in a second, for the commands that report an expiry time.
CLOCKS = {"TTL": 1, "PTTL": 1000, "EXPIRETIME": 1, "PEXPIRETIME": 1000}
CLOCKS |= {f"S{name}": unit for name, unit in CLOCKS.items()}
QUEUED = Frame("+", "QUEUED")


def agree(command: Command, expected: Frame, got: Frame) -> bool:
    """Equal, but for an order that Redis leaves open and for the time between two requests."""
    name = str(command[0]).upper()
    if expected == got:
        return True
    if name in UNORDERED or "nosort" in command or "CHANNELS" in command:
        return expected.unordered() == got.unordered()
    if name not in CLOCKS or expected.kind != got.kind:
        return False
    if expected.kind == "*" and expected.value and got.value:
        return all_agree([command] * len(expected.value), expected, got)
    if expected.kind != ":" or min(expected.value, got.value) < 0:
        return False
    given_exactly = name.endswith("TIME") and expected.value >= FAR_FUTURE * CLOCKS[name]
    return not given_exactly and abs(expected.value - got.value) <= 30 * CLOCKS[name]


def all_agree(commands: list[Command], expected: Frame, got: Frame) -> bool:
    return len(expected.value) == len(got.value) and all(map(agree, commands, expected.value, got.value))


def brief(value: object) -> str:
    text = repr(value)
    return text if len(text) <= 400 else f"{text[:300]} ... {text[-100:]}"


class Twin:
    """Each client has a name, and one connection to each server."""

    def __init__(self, oracle: Server, subject: Server, protocol: int, seed: str) -> None:
        self.oracle, self.subject, self.protocol, self.seed = oracle, subject, protocol, seed
        self.clients: dict[str, tuple[Connection, Connection]] = defaultdict(
            lambda: (oracle.connect(protocol), subject.connect(protocol))
        )
        self.history: deque[tuple[str, Command]] = deque(maxlen=25)
        self.queued: dict[str, list[Command]] = defaultdict(list)

    def require(self, holds: object, expected: object, got: object) -> None:
        if not holds:
            commands = "\n".join(f"  {client}> {brief(command)}" for client, command in self.history)
            pytest.fail(
                f"{self.seed}\nlast commands:\n{commands}\nexpected {brief(expected)}\ngot      {brief(got)}",
                pytrace=False,
            )

    def equal(self, expected: object, got: object) -> None:
        self.require(expected == got, expected, got)

    def ask_oracle(self, connection: Connection, command: Command) -> Frame:
        return connection.request(*command)

    def ask(self, *command: str | int, client: str = "main") -> tuple[Frame, Frame]:
        """The oracle's reply and setd's, not compared."""
        self.history.append((client, command))
        oracle, subject = self.clients[client]
        expected = self.ask_oracle(oracle, command)
        try:
            return expected, subject.request(*command)
        except OSError as error:
            self.require(False, expected, error)
            raise

    def run(self, *command: str | int, client: str = "main", like: Command = ()) -> Frame:
        """Compares the replies as those of `like`, or else of the command itself."""
        expected, got = self.ask(*command, client=client)
        if command[0] == "MULTI" and expected.kind == "+":
            self.queued[client].clear()
        elif expected == QUEUED:
            self.queued[client].append(like or command)
        if command[0] == "EXEC" and expected.kind == got.kind == "*" and expected.value and got.value:
            self.require(all_agree(self.queued[client], expected, got), expected, got)
        else:
            self.require(agree(like or command, expected, got), expected, got)
        return expected

    def send(self, *command: str | int, client: str) -> None:
        """For commands with several replies, which `drain` compares."""
        self.history.append((client, command))
        for connection in self.clients[client]:
            connection.send(command)

    def drain(self, client: str, view: Callable[[list[Frame]], object] = list) -> list[Frame]:
        """Compares what `view` makes of the frames that wait for a client."""
        expected, got = (connection.drain() for connection in self.clients[client])
        self.equal(view(expected), view(got))
        return expected

    def audit(self, encodings: bool = False) -> None:
        """Compares all data."""
        for database in (0, 1, 15):
            self.run("SELECT", database, client="audit")
            for key in self.run("KEYS", "*", client="audit").plain():
                self.run("PEXPIRETIME", key, client="audit")
                ascending = (
                    encodings and self.run("OBJECT", "ENCODING", key, client="audit").value == "intset"
                )
                self.run("SMEMBERS", key, client="audit", like=["in order"] if ascending else ())

    def run_all(self, commands: str) -> None:
        """Runs commands written one after another, with a bar or a line break between them."""
        for command in commands.strip().replace("\n", "|").split("|"):
            self.run(*command.split())
