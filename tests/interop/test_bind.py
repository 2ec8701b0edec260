"""Host names in `bind`, against Redis 7.0."""

import socket

import pytest

from harness.lab import Argument, Lab, free_port, program, run

HOSTS = "::1 db.test\n127.0.0.1 db.test alias.test\n"


def with_own_hosts(lab: Lab, *command: Argument) -> list[Argument]:
    """Wraps a command in a mount namespace of its own, in which /etc/hosts holds HOSTS."""
    hosts = lab.folder() / "hosts"
    hosts.write_text(HOSTS)
    script = 'mount --bind "$0" /etc/hosts && exec "$@"'
    return ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", script, hosts, *command]


@pytest.mark.parametrize("name", ["setd", "redis7"])
def test_a_name_stands_for_its_ipv4_address(lab: Lab, name: str) -> None:
    port = free_port()
    command = with_own_hosts(lab, program(name), "--port", port, "--save", "", "--bind", "db.test")
    server = lab.launch(command, port, lab.folder())
    assert server.call("CONFIG", "GET", "bind") == ["bind", "db.test"]
    with pytest.raises(OSError, match=r"refused|not supported|assign"):
        socket.create_connection(("::1", port), timeout=5)


def test_names_of_one_address_share_a_listener_that_the_health_check_finds(lab: Lab) -> None:
    port = free_port()
    options: list[Argument] = ["--port", port, "--bind", "DB.test", "alias.test", "127.0.0.1"]
    server = lab.launch(with_own_hosts(lab, program("setd"), *options), port, lab.folder())
    assert server.call("DBSIZE") == 0
    assert run(*with_own_hosts(lab, program("setd"), "health", *options)) == "healthy\n"
    assert f"accept connections on 127.0.0.1:{port}\n" in server.output()
