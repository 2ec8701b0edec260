import os
from collections.abc import Iterator
from pathlib import Path

import pytest

pytest.register_assert_rewrite("harness")

from harness.lab import PEERS, Lab, Server  # noqa: E402
from harness.twin import Twin  # noqa: E402


@pytest.fixture
def lab(tmp_path: Path) -> Iterator[Lab]:
    lab = Lab(tmp_path)
    yield lab
    lab.close()


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Each random comparison runs once more, with every command that can be a job as one."""
    if metafunc.function.__name__.startswith("test_random") and "setd" in metafunc.fixturenames:
        metafunc.parametrize("setd", ["", "0"], ids=["inline", "jobs"], indirect=True)


@pytest.fixture
def setd(lab: Lab, request: pytest.FixtureRequest) -> Server:
    threshold = getattr(request, "param", "")
    return lab.start("setd", *(["--worker-threshold", threshold] if threshold else []))


@pytest.fixture(params=PEERS)
def peer(request: pytest.FixtureRequest) -> str:
    return str(request.param)


@pytest.fixture(params=[2, 3], ids=["resp2", "resp3"])
def protocol(request: pytest.FixtureRequest) -> int:
    return int(request.param)


@pytest.fixture
def seed(request: pytest.FixtureRequest) -> str:
    """Differs from test to test, and from run to run only with SETD_SEED."""
    return f"SETD_SEED={os.environ.get('SETD_SEED', '0')} {request.node.name}"


@pytest.fixture
def twin(lab: Lab, setd: Server, protocol: int, seed: str) -> Twin:
    """setd beside Redis 7.0."""
    return Twin(lab.start("redis7"), setd, protocol, seed)
