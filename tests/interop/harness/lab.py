"""Starts servers and tools on loopback, and ends them with the test."""

import contextlib
import itertools
import os
import random
import shutil
import socket
import subprocess
import time
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any

from harness.wire import HOST, Connection, ReplyError

PEERS = ["redis7", "redis8", "valkey", "valkey9"]

Argument = str | int | Path

# Below the range that outgoing connections use, so none takes a port before its server does.
_ports = itertools.cycle(random.SystemRandom().sample(range(10_000, 32_000), 22_000))


def free_port() -> int:
    for port in itertools.islice(_ports, 1000):
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind((HOST, port))
            return port
    raise AssertionError("no free port")


def program(name: str) -> Path:
    return Path(os.environ["SETD_BIN"]) if name == "setd" else Path(os.environ["SETD_PEERS"], name)


def wait_for(what: str, condition: Callable[[], object], seconds: float = 30) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, f"waited {seconds} s for {what}"
        time.sleep(0.01)


def attempt(*command: Argument, stdin: bytes = b"") -> tuple[int, str]:
    """A tool's exit status, and all that it printed."""
    done = subprocess.run(
        list(map(str, command)), input=stdin, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=60
    )
    return done.returncode, done.stdout.decode("latin-1")


def run(*command: Argument, stdin: bytes = b"") -> str:
    status, output = attempt(*command, stdin=stdin)
    assert status == 0, f"{command} ended with {status}:\n{output}"
    return output


class Server:
    """A process that listens on `port`."""

    def __init__(self, command: list[Argument], port: int, folder: Path) -> None:
        self.command = list(map(str, command))
        self.port = port
        self.folder = folder
        self.log = folder / f"{port}.log"
        self.connections: list[Connection] = []

    def start(self) -> None:
        # SORT ALPHA follows the locale in Redis.
        environment = os.environ | {"LC_ALL": "C"}
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                cwd=self.folder,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        wait_for(f"{self.command} to listen", self._listens)

    def _listens(self) -> bool:
        assert self.process.poll() is None, f"{self.command} ended:\n{self.output()}"
        with socket.socket() as probe:
            return probe.connect_ex((HOST, self.port)) == 0

    def is_loaded(self) -> bool:
        try:
            self.call("DBSIZE")
        except ReplyError as error:
            return not str(error).startswith("LOADING")
        return True

    def connect(self, protocol: int = 2) -> Connection:
        connection = Connection(self.port)
        self.connections.append(connection)
        if protocol != 2:
            connection.call("HELLO", protocol)
        return connection

    def call(self, *command: str | int) -> Any:
        """One command on a connection of its own, which a failover cannot have closed."""
        with contextlib.closing(Connection(self.port)) as connection:
            return connection.call(*command)

    def info(self, section: str) -> dict[str, str]:
        lines = self.call("INFO", section).splitlines()
        return dict(line.split(":", 1) for line in lines if ":" in line)

    @cached_property
    def client(self) -> Connection:
        return self.connect()

    def cli(self, *arguments: Argument, stdin: bytes = b"") -> str:
        return run("redis-cli", "-h", HOST, "-p", self.port, *arguments, stdin=stdin)

    def output(self) -> str:
        return self.log.read_text("latin-1")

    def shut_down(self) -> None:
        self.process.terminate()
        assert self.process.wait(30) == 0, self.output()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        for connection in self.connections:
            connection.close()
        vars(self).pop("client", None)


class Lab:
    """One test's processes and folders."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.servers: list[Server] = []
        self._numbers = itertools.count()

    def folder(self) -> Path:
        folder = self.root / str(next(self._numbers))
        folder.mkdir()
        return folder

    def launch(self, command: list[Argument], port: int, folder: Path) -> Server:
        server = Server(command, port, folder)
        self.servers.append(server)
        server.start()
        return server

    def start(self, name: str, *options: Argument, folder: Path | None = None) -> Server:
        """Starts setd or one of PEERS, with no save rules."""
        port, folder = free_port(), folder or self.folder()
        command: list[Argument] = [
            program(name),
            "--bind",
            HOST,
            "--port",
            port,
            "--dir",
            folder,
            "--save",
            "",
        ]
        if name in PEERS:
            command += ["--repl-diskless-sync-delay", 0]
        server = self.launch([*command, *options], port, folder)
        wait_for(f"{name} to load its data", server.is_loaded)
        return server

    def start_on_a_copy(self, name: str, original: Path, *options: str) -> Server:
        """Starts a server on a copy of a snapshot or an append-only folder."""
        folder = self.folder()
        if original.is_dir():
            shutil.copytree(original, folder / original.name)
        else:
            shutil.copy(original, folder / ("setd.rdb" if name == "setd" else "dump.rdb"))
        return self.start(name, *options, folder=folder)

    def close(self) -> None:
        for server in self.servers:
            server.kill()
            # pytest shows this only beside a failure.
            print(f"--- {' '.join(server.command)}\n{server.output()[-2000:]}")
        assert not any("panicked at" in server.output() for server in self.servers)
