"""TLS with redis-cli, and certificates from openssl."""

from pathlib import Path

import pytest

from harness.lab import Argument, Lab, attempt, free_port, program, run, wait_for
from harness.wire import HOST, ReplyError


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


def self_signed(folder: Path, name: str, *key: str) -> list[Argument]:
    """Makes a certificate in the plainest way, and returns the directives that name it thrice."""
    certificate, private = folder / f"{name}.crt", folder / f"{name}.key"
    files: list[Argument] = ["-keyout", private, "-out", certificate]
    run("openssl", "req", "-x509", "-newkey", *(key or ["rsa:2048"]), "-noenc", "-subj", "/CN=same", *files)
    return ["--tls-cert-file", certificate, "--tls-key-file", private, "--tls-ca-cert-file", certificate]


def answers(port: int, folder: Path, authority: str, identity: str) -> bool:
    files: list[Argument] = ["--cacert", folder / f"{authority}.crt", "--cert", folder / f"{identity}.crt"]
    files += ["--key", folder / f"{identity}.key"]
    return attempt("redis-cli", "-h", HOST, "-p", port, "--tls", *files, "PING")[1] == "PONG\n"


@pytest.mark.parametrize("name", ["setd", "redis7"])
def test_exactly_the_self_signed_certificate_is_accepted(lab: Lab, name: str) -> None:
    folder, port = lab.folder(), free_port()
    own, other = self_signed(folder, "own"), self_signed(folder, "other")
    primary = lab.start(name, "--tls-port", port, *own)
    primary.call("SADD", "s", 1)
    assert answers(port, folder, "own", "own")
    assert not answers(port, folder, "own", "other")

    following: list[Argument] = ["--tls-replication", "yes", "--replicaof", HOST, port]
    replica = lab.start("setd", *following, *own)
    wait_for("the data", lambda: replica.call("SCARD", "s") == 1)
    distrusting = lab.start("setd", *following, *own[:4], *other[4:])
    wait_for("the refusal", lambda: "invalid peer certificate" in distrusting.output())
    assert distrusting.call("SCARD", "s") == 0


def test_an_unsupported_key_is_named(lab: Lab) -> None:
    folder, port = lab.folder(), free_port()
    files = self_signed(folder, "large", "ec", "-pkeyopt", "ec_paramgen_curve:P-521")
    status, output = attempt(program("setd"), "--port", 0, "--tls-port", port, "--dir", folder, *files)
    assert status == 1
    assert 'large.key" for TLS: its kind of key is not supported' in output
    assert "P-384" in output

    lab.start("redis7", "--tls-port", port, *files)
    replica = lab.start("setd", "--tls-replication", "yes", "--replicaof", HOST, port, *files[4:])
    wait_for("the cause", lambda: "may have an unsupported key" in replica.output())
    assert "no TLS authority has a kind of key that is supported" in replica.output()


def test_certificates_are_read_again_on_config_set(lab: Lab) -> None:
    folder, port = lab.folder(), free_port()
    setd = lab.start("setd", "--tls-port", port, *self_signed(folder, "live"))
    for ending in ("crt", "key"):
        (folder / f"live.{ending}").rename(folder / f"old.{ending}")
    self_signed(folder, "live")
    assert answers(port, folder, "old", "old")

    for path, cause in [("old.key", "belongs to another certificate"), ("missing", "No such file")]:
        with pytest.raises(ReplyError, match=cause):
            setd.call("CONFIG", "SET", "tls-key-file", str(folder / path), "maxclients", 9)
    assert setd.call("CONFIG", "GET", "maxclients")[1] != "9"
    assert answers(port, folder, "old", "old")

    setd.call("CONFIG", "SET", "tls-cert-file", str(folder / "live.crt"))
    assert answers(port, folder, "live", "live")
    assert not answers(port, folder, "live", "old")
