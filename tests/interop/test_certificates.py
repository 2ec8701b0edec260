"""Which certificates are trusted, sent and reloaded. Redis 7.0 is the oracle."""

import shutil
import time
from collections.abc import Callable
from pathlib import Path

import pytest

from harness.lab import Argument, Lab, Server, free_port, run, wait_for
from harness.pki import AUTHORITY, LEAF, YEAR, Certificate, Pki, TlsClient
from harness.wire import HOST

PAST, FUTURE, PRESENT = (-6 * YEAR, -5 * YEAR), (YEAR, 2 * YEAR), (-YEAR, YEAR)

# Makes the certificates that are listed as trusted, and the chain that the peer presents.
Scene = Callable[[Pki], tuple[list[Certificate], Certificate]]


@pytest.fixture
def pki(lab: Lab) -> Pki:
    return Pki(lab.folder())


def under_root(extensions: str, valid: tuple[int, int] = PRESENT) -> Scene:
    def make(pki: Pki) -> tuple[list[Certificate], Certificate]:
        root = pki.issue("root", extensions, valid=valid)
        return [root], pki.issue("peer", LEAF, root)

    return make


def under_intermediate(
    listed: bool,
    root_extensions: str = AUTHORITY,
    root_valid: tuple[int, int] = PRESENT,
    extensions: str = AUTHORITY,
    valid: tuple[int, int] = PRESENT,
) -> Scene:
    def make(pki: Pki) -> tuple[list[Certificate], Certificate]:
        root = pki.issue("root", root_extensions, valid=root_valid)
        middle = pki.issue("middle", extensions, root, valid)
        peer = pki.issue("peer", LEAF, middle)
        return ([root, middle], peer) if listed else ([root], pki.bundle(peer, middle))

    return make


def pinned(extensions: str, valid: tuple[int, int] = PRESENT) -> Scene:
    def make(pki: Pki) -> tuple[list[Certificate], Certificate]:
        peer = pki.issue("peer", extensions, valid=valid)
        return [peer], peer

    return make


def renewed_root(pki: Pki) -> tuple[list[Certificate], Certificate]:
    old = pki.issue("root", AUTHORITY, valid=PAST)
    return [old, pki.issue("root", AUTHORITY, key=old.key)], pki.issue("peer", LEAF, old)


def replaced_root(pki: Pki) -> tuple[list[Certificate], Certificate]:
    """A valid root of the same name, with another key, does not make up for the expired one."""
    listed, peer = under_intermediate(True, root_valid=PAST)(pki)
    return [*listed, pki.issue("root", AUTHORITY)], peer


def namesake_of_expired_root(pki: Pki) -> tuple[list[Certificate], Certificate]:
    root = pki.issue("root", AUTHORITY, valid=PAST)
    middle = pki.issue("root", AUTHORITY, root)
    return [root, middle], pki.issue("peer", LEAF, middle)


def expired_root_with_pss(pki: Pki) -> tuple[list[Certificate], Certificate]:
    """ring cannot verify the root's signature."""
    key = pki.new_path("key")
    run("openssl", "genrsa", "-out", key, 2048)
    root = pki.issue("root", AUTHORITY, valid=PAST, key=key)
    middle = pki.issue("middle", AUTHORITY, root, signing=["-sigopt", "rsa_padding_mode:pss"])
    return [root, middle], pki.issue("peer", LEAF, middle)


def expired_roots_in_a_circle(pki: Pki) -> tuple[list[Certificate], Certificate]:
    one, other = (pki.issue(name, AUTHORITY, valid=PAST) for name in ("root", "other"))
    crossed = [
        pki.issue("root", AUTHORITY, other, key=one.key),
        pki.issue("other", AUTHORITY, one, key=other.key),
    ]
    return [one, other, *crossed], pki.issue("peer", LEAF, one)


def expired_root_behind_a_circle(pki: Pki) -> tuple[list[Certificate], Certificate]:
    (one, other, *crossed), _ = expired_roots_in_a_circle(pki)
    return [one, *crossed], pki.issue("peer", LEAF, other)


def permitting(network: str) -> str:
    return f"{AUTHORITY}\nnameConstraints=permitted;IP:{network}/255.0.0.0"


NO_SIGNING = f"{AUTHORITY}\nkeyUsage=digitalSignature"
# Each scene, with the cause that setd gives for refusing the peer, or None if the peer is accepted.
SCENES: dict[str, tuple[Scene, str | None]] = {
    "sound": (under_root(AUTHORITY), None),
    "expired": (under_root(AUTHORITY, PAST), '"CN=root" expired on'),
    "not-yet-valid": (under_root(AUTHORITY, FUTURE), '"CN=root" is not valid before'),
    "ca-false": (under_root("basicConstraints=CA:FALSE"), "may not sign"),
    "no-constraints": (under_root("subjectAltName=DNS:root"), "may not sign"),
    "only-key-usage": (under_root("keyUsage=keyCertSign"), None),
    "version-1": (under_root(""), None),
    "no-key-cert-sign": (under_root(NO_SIGNING), "may not sign"),
    "other-purpose": (under_root(f"{AUTHORITY}\nextendedKeyUsage=codeSigning"), "extended key usage"),
    "renewed": (renewed_root, None),
    "replaced": (replaced_root, '"CN=root" expired on'),
    "namesake": (namesake_of_expired_root, '"CN=root" expired on'),
    "pss": (expired_root_with_pss, '"CN=root" expired on'),
    "circle": (expired_roots_in_a_circle, "the authority"),
    "behind-a-circle": (expired_root_behind_a_circle, "the authority"),
    "netscape": (under_root("nsCertType=sslCA"), None),
    "pinned": (pinned(LEAF), None),
    "pinned-authority": (pinned(AUTHORITY), None),
    "pinned-expired": (pinned(AUTHORITY, PAST), "certificate expired"),
}
for where, is_listed in [("listed", True), ("presented", False)]:
    SCENES |= {
        where: (under_intermediate(is_listed), None),
        f"{where}-expired": (under_intermediate(is_listed, valid=PAST), "expired"),
        f"{where}-expired-root": (under_intermediate(is_listed, root_valid=PAST), '"CN=root" expired on'),
        f"{where}-path-length": (under_intermediate(is_listed, f"{AUTHORITY},pathlen:0"), "allows only 0"),
        f"{where}-path-fits": (under_intermediate(is_listed, f"{AUTHORITY},pathlen:1"), None),
        f"{where}-permitted": (under_intermediate(is_listed, permitting("127.0.0.0")), None),
        f"{where}-not-permitted": (under_intermediate(is_listed, permitting("10.0.0.0")), "invalid peer"),
        f"{where}-no-signing": (under_intermediate(is_listed, extensions=NO_SIGNING), "invalid peer"),
    }


def wait_for_log(server: Server, text: str) -> None:
    wait_for(f"{text!r} in the log", lambda: text in server.output(), 10)


def wait_for_data(replica: Server) -> None:
    wait_for("the data", lambda: replica.client.request("SCARD", "s").value == 1)


def serve(lab: Lab, name: str, own: Certificate, *options: Argument) -> tuple[Server, int]:
    port = free_port()
    return lab.start(name, "--tls-port", port, *own.options(), "--loglevel", "verbose", *options), port


@pytest.mark.parametrize("scene", SCENES)
@pytest.mark.parametrize("name", ["setd", "redis7"])
def test_a_server_checks_the_authorities_of_a_client(lab: Lab, pki: Pki, name: str, scene: str) -> None:
    make, cause = SCENES[scene]
    listed, peer = make(pki)
    own = pki.issue("server", LEAF)
    server, port = serve(lab, name, own, "--tls-ca-cert-file", pki.bundle(*listed).path)
    assert TlsClient(own, peer).is_served(port) == (cause is None)
    if cause and name == "setd":
        wait_for_log(server, cause)


@pytest.mark.parametrize("scene", SCENES)
def test_a_replica_checks_the_authorities_of_its_primary(lab: Lab, pki: Pki, scene: str) -> None:
    make, cause = SCENES[scene]
    listed, peer = make(pki)
    primary, port = serve(lab, "setd", peer, "--tls-auth-clients", "no")
    primary.call("SADD", "s", 1)
    options: list[Argument] = ["--tls-ca-cert-file", pki.bundle(*listed).path, "--tls-replication", "yes"]
    options += [*pki.issue("replica", LEAF).options(), "--replicaof", HOST, port]
    for name, failure in [("redis7", "certificate verify failed"), ("setd", cause)]:
        replica = lab.start(name, *options)
        if cause and failure:
            wait_for_log(replica, failure)
            assert replica.call("SCARD", "s") == 0
        else:
            wait_for_data(replica)


def test_an_authority_expires_while_the_server_runs(lab: Lab, pki: Pki) -> None:
    """Both the client and the replica would resume their sessions if they could."""
    root = pki.issue("root", AUTHORITY, valid=(-YEAR, 5))
    own, lasting = pki.issue("server", LEAF, root), pki.issue("client", LEAF, root)
    trust: list[Argument] = ["--tls-ca-cert-file", root.path]
    checking, checking_port = serve(lab, "setd", own, *trust)
    client = TlsClient(pki.issue("root", AUTHORITY, key=root.key), lasting)
    assert client.is_served(checking_port)
    primary, port = serve(lab, "setd", own, "--tls-auth-clients", "no")
    replica = lab.start("setd", *trust, "--tls-replication", "yes", "--replicaof", HOST, port)
    wait_for("the link", lambda: replica.info("replication")["master_link_status"] == "up")

    wait_for("the expiry", lambda: checking.info("tls")["tls_ca_cert_expires_in_seconds"] == "0")
    time.sleep(1.1)
    assert not client.is_served(checking_port)
    primary.call("CLIENT", "KILL", "TYPE", "replica")
    wait_for("the refusal", lambda: '"CN=root" expired on' in replica.output(), 10)


@pytest.mark.parametrize("demand", ["yes", "no"])
@pytest.mark.parametrize("name", ["setd", "redis7"])
def test_listed_intermediates_are_sent(lab: Lab, pki: Pki, name: str, demand: str) -> None:
    root = pki.issue("root", AUTHORITY)
    upper = pki.issue("upper", AUTHORITY, root)
    expired = pki.issue("lower", AUTHORITY, upper, PAST)
    lower = pki.issue("lower", AUTHORITY, upper, key=expired.key)
    own, direct = pki.issue("server", LEAF, lower), pki.issue("direct", LEAF, root)
    options: list[Argument] = ["--tls-ca-cert-file", pki.bundle(expired, root, lower, upper).path]
    server, port = serve(lab, name, own, *options, "--tls-auth-clients", demand, "--tls-replication", "yes")
    assert TlsClient(root, direct).is_served(port)

    primary, primary_port = serve(lab, "redis7", direct, "--tls-ca-cert-file", root.path)
    primary.call("SADD", "s", 1)
    server.call("REPLICAOF", HOST, primary_port)
    wait_for_data(server)


def test_a_server_that_checks_nobody_starts_without_its_authorities(lab: Lab, pki: Pki) -> None:
    own = pki.issue("server", LEAF)
    _, port = serve(lab, "setd", own, "--tls-auth-clients", "no", "--tls-ca-cert-file", "missing")
    assert TlsClient(own).is_served(port)


def pair_with_only_dns_names(lab: Lab, pki: Pki, *options: Argument) -> tuple[Server, Server, int]:
    """A primary, a replica that follows it by name, and the primary's TLS port."""
    root = pki.issue("root", AUTHORITY)
    own = pki.issue("server", "subjectAltName=DNS:localhost", root)
    common: list[Argument] = ["--tls-ca-cert-file", root.path, "--tls-replication", "yes", *options]
    primary, port = serve(lab, "setd", own, *common)
    primary.call("SADD", "s", 1)
    replica, _ = serve(lab, "setd", own, *common, "--replicaof", "localhost", port)
    wait_for("the replica", lambda: "state=online" in primary.info("replication").get("slave0", ""))
    return primary, replica, port


def test_a_wrong_name_is_refused_with_the_ways_out(lab: Lab, pki: Pki) -> None:
    _, replica, port = pair_with_only_dns_names(lab, pki)
    replica.call("REPLICAOF", HOST, port)
    wait_for("the refusal", lambda: "not valid for name" in replica.output())
    error = replica.info("replication")["master_link_last_error"]
    for advice in ["tls-verify-peer-name no", "replica-announce-ip", "IP address"]:
        assert advice in error
    replica.call("CONFIG", "SET", "tls-verify-peer-name", "no")
    wait_for("the link", lambda: replica.info("replication")["master_link_status"] == "up")

    stranger = pki.issue("other root", AUTHORITY)
    replica.call("CONFIG", "SET", "tls-ca-cert-file", str(stranger.path))
    replica.call("CLIENT", "KILL", "TYPE", "master")
    wait_for("the chain to be checked all the same", lambda: "UnknownIssuer" in replica.output())


@pytest.mark.parametrize("way_out", ["--tls-verify-peer-name no", "--replica-announce-ip localhost"])
def test_failover_with_only_dns_names(lab: Lab, pki: Pki, way_out: str) -> None:
    old, new, _ = pair_with_only_dns_names(lab, pki, *way_out.split())
    old.call("FAILOVER")
    wait_for("the promotion", lambda: new.call("ROLE")[0] == "master")
    new.call("SADD", "s", 2)
    wait_for("the old primary to follow", lambda: old.client.request("SCARD", "s").value == 2)


@pytest.mark.parametrize(
    ("way_out", "hostnames"),
    [("--tls-verify-peer-name no", "no"), ("--replica-announce-ip localhost", "yes")],
)
def test_sentinel_with_only_dns_names(lab: Lab, pki: Pki, way_out: str, hostnames: str) -> None:
    old, new, port = pair_with_only_dns_names(lab, pki, *way_out.split())
    files = old.call("CONFIG", "GET", "tls-cert-file", "tls-key-file", "tls-ca-cert-file")
    folder, sentinel_port = lab.folder(), free_port()
    (folder / "sentinel.conf").write_text(
        "".join(f"{name} {path}\n" for name, path in zip(files[::2], files[1::2], strict=True))
        + f"bind {HOST}\nport {sentinel_port}\ntls-replication yes\n"
        f"sentinel resolve-hostnames {hostnames}\nsentinel announce-hostnames {hostnames}\n"
        f"sentinel monitor main {'localhost' if hostnames == 'yes' else HOST} {port} 1\n"
    )
    sentinel = lab.launch(["redis-sentinel", folder / "sentinel.conf"], sentinel_port, folder)
    wait_for("the failover", lambda: sentinel.client.request("SENTINEL", "FAILOVER", "main").kind == "+")
    wait_for("the promotion", lambda: new.call("ROLE")[0] == "master")
    new.call("SADD", "s", 2)
    wait_for("the old primary to follow", lambda: old.call("SCARD", "s") == 2, 60)


def test_files_are_reloaded_at_an_interval(lab: Lab, pki: Pki) -> None:
    first, second = pki.issue("first", LEAF), pki.issue("second", LEAF)
    live = Certificate(pki.new_path("crt"), pki.new_path("key"))
    trusted = pki.bundle(first)

    def install(certificate: Certificate, key: Certificate) -> None:
        shutil.copy(certificate.path, live.path)
        shutil.copy(key.key, live.key)

    install(first, first)
    server, port = serve(lab, "setd", live, "--tls-ca-cert-file", trusted.path)
    server.call("CONFIG", "SET", "tls-auto-reload-interval", 1)
    early = pki.issue("early", LEAF, valid=FUTURE)
    for certificate, key, cause in [
        (second, first, "another certificate"),
        (early, early, "not valid before"),
    ]:
        install(certificate, key)
        wait_for_log(server, cause)
        assert TlsClient(first, first).is_served(port)

    install(second, second)
    wait_for("the new certificate", lambda: TlsClient(second, first).is_served(port))
    serial = run("openssl", "x509", "-noout", "-serial", "-in", second.path).strip().removeprefix("serial=")
    facts = server.info("tls")
    assert facts["tls_server_cert_serial"] == serial
    assert YEAR - 300 < int(facts["tls_server_cert_expires_in_seconds"]) <= YEAR

    shutil.copy(second.path, trusted.path)
    wait_for("the new authority", lambda: TlsClient(second, second).is_served(port))
    assert not TlsClient(second, first).is_served(port)
    reloads = server.output().count("the TLS files have changed")
    time.sleep(2.2)
    assert server.output().count("the TLS files have changed") == reloads == 2


def test_a_reload_without_the_authorities_keeps_the_intermediates(lab: Lab, pki: Pki) -> None:
    (root, middle), own = under_intermediate(True)(pki)
    options: list[Argument] = ["--tls-auth-clients", "no", "--tls-auto-reload-interval", 1]
    server, port = serve(lab, "setd", own, "--tls-ca-cert-file", middle.path, *options)
    middle.path.unlink()
    wait_for("the failure", lambda: "the old ones stay in use" in server.output())
    assert TlsClient(root).is_served(port)


def test_config_set_keeps_the_intermediates_if_their_file_is_unusable(lab: Lab, pki: Pki) -> None:
    root = pki.issue("root", AUTHORITY)
    middle = pki.issue("root", AUTHORITY, root)
    folder = lab.folder()
    (folder / "README").write_text("no certificate")
    listed = Path(shutil.copy(middle.path, folder))
    options: list[Argument] = ["--tls-auth-clients", "no", "--tls-ca-cert-dir", folder]
    server, port = serve(lab, "setd", pki.issue("server", LEAF, middle), *options)
    assert "missing" in server.client.request("CONFIG", "SET", "tls-ca-cert-file", "missing").value
    (folder / ".keep").touch()
    server.call("CONFIG", "SET", "tls-ca-cert-dir", str(folder))
    for damaged in (listed.read_text()[:200], "<html>404</html>"):
        listed.write_text(damaged)
        assert "damaged" in server.client.request("CONFIG", "SET", "tls-ca-cert-dir", str(folder)).value
    assert TlsClient(root).is_served(port)
