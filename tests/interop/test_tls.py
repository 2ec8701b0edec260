"""TLS with redis-cli, and certificates from openssl."""

from pathlib import Path

import pytest

from harness.lab import Argument, Lab, attempt, free_port, run, wait_for
from harness.wire import HOST


@pytest.fixture(scope="module")
def certificates(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """An authority, a server and a client that it signed, and a stranger that it did not."""
    folder = tmp_path_factory.mktemp("certificates")
    signed: list[Argument] = ["-CA", folder / "ca.crt", "-CAkey", folder / "ca.key"]
    signed += ["-addext", "basicConstraints=CA:FALSE", "-addext", f"subjectAltName=IP:{HOST},DNS:localhost"]
    for name, options in [("ca", []), ("server", signed), ("client", signed), ("stranger", [])]:
        files: list[Argument] = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.crt"]
        run(
            "openssl",
            "req",
            "-x509",
            "-newkey",
            "rsa:2048",
            "-noenc",
            "-subj",
            f"/CN={name}",
            *files,
            *options,
        )
    return folder


def tls_options(certificates: Path, port: int) -> list[Argument]:
    options: list[Argument] = ["--tls-port", port, "--tls-ca-cert-file", certificates / "ca.crt"]
    options += ["--tls-cert-file", certificates / "server.crt"]
    return [*options, "--tls-key-file", certificates / "server.key"]


@pytest.mark.parametrize(
    ("demand", "identity", "admitted"),
    [
        ("yes", "client", True),
        ("yes", None, False),
        ("yes", "stranger", False),
        ("optional", None, True),
        ("optional", "stranger", False),
        ("no", None, True),
    ],
)
def test_cli_over_tls(
    lab: Lab, certificates: Path, demand: str, identity: str | None, admitted: bool
) -> None:
    port = free_port()
    setd = lab.start("setd", *tls_options(certificates, port), "--tls-auth-clients", demand)
    cli: list[Argument] = ["redis-cli", "-h", HOST, "-p", port, "--tls", "--cacert", certificates / "ca.crt"]
    if identity:
        cli += ["--cert", certificates / f"{identity}.crt", "--key", certificates / f"{identity}.key"]
    # Many TLS records each way.
    member = "m" * 200_000
    attempt(*cli, "-x", "SADD", "s", stdin=member.encode())
    assert setd.call("SCARD", "s") == int(admitted)
    if admitted:
        assert run(*cli, "SMEMBERS", "s") == member + "\n"


def test_the_tls_port_does_not_serve_plain_text(lab: Lab, certificates: Path) -> None:
    port = free_port()
    setd = lab.start("setd", *tls_options(certificates, port))
    attempt("redis-cli", "-h", HOST, "-p", port, "SADD", "s", 1)
    assert setd.call("SCARD", "s") == 0


@pytest.mark.parametrize("names", [("setd", "redis7"), ("redis7", "setd")], ids="-".join)
def test_replication_over_tls(lab: Lab, certificates: Path, names: tuple[str, str]) -> None:
    port = free_port()
    lab.start(names[0], *tls_options(certificates, port)).call("SADD", "s", 1)
    replica = lab.start(names[1], *tls_options(certificates, free_port()), "--tls-replication", "yes")
    replica.call("REPLICAOF", HOST, port)
    wait_for("the data", lambda: replica.client.request("SCARD", "s").value == 1)
