"""Makes certificates with openssl, with any dates and extensions, and connects with them."""

import socket
import ssl
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from harness.lab import Argument, run
from harness.wire import HOST

YEAR = 365 * 86_400
AUTHORITY = "basicConstraints=critical,CA:TRUE"
LEAF = f"basicConstraints=CA:FALSE\nsubjectAltName=IP:{HOST}"


@dataclass
class Certificate:
    path: Path
    key: Path

    def options(self) -> list[Argument]:
        return ["--tls-cert-file", self.path, "--tls-key-file", self.key]


class Pki:
    """A folder of certificates."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.count = 0
        (folder / "index").touch()
        (folder / "ca.cnf").write_text(
            f"[ca]\ndefault_ca=own\n[own]\ndatabase={folder}/index\nnew_certs_dir={folder}\n"
            f"serial={folder}/serial\nrand_serial=yes\nunique_subject=no\ndefault_md=sha256\n"
            "policy=names\n[names]\ncommonName=supplied\n"
        )

    def new_path(self, ending: str) -> Path:
        self.count += 1
        return self.folder / f"{self.count}.{ending}"

    def issue(
        self,
        name: str,
        extensions: str,
        issuer: Certificate | None = None,
        valid: tuple[int, int] = (-YEAR, YEAR),
        key: Path | None = None,
        signing: Sequence[str] = (),
    ) -> Certificate:
        """`valid` is in seconds from now. No `issuer` makes it self-signed, and no extensions version 1."""
        made = Certificate(self.new_path("crt"), key or self.new_path("key"))
        request, extension_file = self.new_path("csr"), self.new_path("ext")
        if not key:
            run("openssl", "ecparam", "-name", "prime256v1", "-genkey", "-noout", "-out", made.key)
        run("openssl", "req", "-new", "-key", made.key, "-subj", f"/CN={name}", "-out", request)
        start, end = (time.strftime("%y%m%d%H%M%SZ", time.gmtime(time.time() + at)) for at in valid)
        options: list[Argument] = ["-in", request, "-out", made.path, "-startdate", start, "-enddate", end]
        options += ["-keyfile", (issuer or made).key]
        options += ["-cert", issuer.path] if issuer else ["-selfsign"]
        if extensions:
            extension_file.write_text(extensions + "\n")
            options += ["-extfile", extension_file]
        run("openssl", "ca", "-batch", "-notext", "-config", self.folder / "ca.cnf", *options, *signing)
        return made

    def bundle(self, *certificates: Certificate) -> Certificate:
        """One file with all the certificates, and the key of the first."""
        path = self.new_path("pem")
        path.write_text("".join(certificate.path.read_text() for certificate in certificates))
        return Certificate(path, certificates[0].key)


class TlsClient:
    """An OpenSSL client that resumes its last session whenever the server allows it."""

    def __init__(self, trusted: Certificate, identity: Certificate | None = None) -> None:
        self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        self.context.load_verify_locations(trusted.path)
        self.session: ssl.SSLSession | None = None
        if identity:
            self.context.load_cert_chain(identity.path, identity.key)

    def is_served(self, port: int) -> bool:
        with socket.create_connection((HOST, port), timeout=30) as plain:
            try:
                with self.context.wrap_socket(plain, server_hostname=HOST, session=self.session) as secure:
                    secure.sendall(b"PING\r\n")
                    reply = secure.recv(100)
                    self.session = secure.session
                    return reply == b"+PONG\r\n"
            except (ssl.SSLError, ConnectionError):
                return False
