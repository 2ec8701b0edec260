"""SORT and SORT_RO against Redis 7.0."""

import pytest

from harness.generate import SHAPES, Generator
from harness.twin import Twin

NUMBERS = ["1", "1.0", "01", "+1", "-0", "0", ".5", "1e2", "-1e-2", "inf", "-inf", "99"]
# These begin like 12e9999. After such a score Redis keeps its error of range, and fails later sorts too.
OVERFLOWING = ["uuids", "digests", "misses"]


@pytest.mark.parametrize("span", [12, 700])
def test_random_sorts(twin: Twin, span: int) -> None:
    rng = Generator(twin.seed)
    rng.span = span
    for shape in [*SHAPES, None]:
        rng.shapes = [shape or "dense"]
        twin.run("DEL", "s")
        twin.run("SADD", "s", *rng.members(span), *([] if shape else NUMBERS))
        twin.run("SORT", "s", "BY", "nosort")
        for _ in range(40):
            limit: list[str | int] = ["LIMIT", rng.choice([-1, rng.count()]), rng.choice([-1, rng.count()])]
            options: list[list[str | int]] = [["ASC"], ["DESC"], ["alpha"], limit]
            words = [word for option in rng.sample(options, rng.randrange(5)) for word in option]
            if shape in OVERFLOWING:
                twin.run("SORT", "s", *words, "ALPHA")
                continue
            twin.run(*rng.spoil([rng.choice(["SORT", "SORT_RO"]), "s", *words]))


@pytest.mark.parametrize("centre", [10**16, -(10**16), 2**63 - 1500])
def test_windows_among_integers_with_equal_scores(twin: Twin, centre: int) -> None:
    twin.run("SADD", "s", *range(centre - 1500, centre + 1500))
    for order in ["ASC", "DESC"]:
        for offset, count in [(0, 1), (3, 10), (1490, 20), (2990, 20)]:
            twin.run("SORT", "s", order, "LIMIT", offset, count)
