"""Seeded random commands."""

import random
from collections.abc import Callable

from harness.patterns import PATTERNED, near_miss
from harness.wire import Command

# The start of 2100. Absolute expiry times lie after it and TTLs end long before, so no outcome
# depends on the moment at which a server reads its clock.
FAR_FUTURE = 4_102_444_800

EDGES = [sign * 2**bits + step for bits in (15, 31) for sign in (1, -1) for step in (-1, 0)]
EDGES += [0, 2**63 - 1, -(2**63)]
ODD_STRINGS = ["", "01", "+1", "-0", "1.5", " 1", str(2**63), "nul\0\xff\r\n", "*", "caf\xc3\xa9"]

# Each maps a number to a member, so that sets of one shape overlap.
SHAPES: dict[str, Callable[[int], str | int]] = {
    "dense": lambda n: n,
    "negative": lambda n: 40 - 7 * n,
    "sparse": lambda n: n * 0x9E3779B97F4A7C15 % 2**64 - 2**63,
    "clustered": lambda n: (n % 5 - 2) * 2**33 + n,
    "edges": lambda n: EDGES[n] if n < len(EDGES) else 2**16 - 200 + n,
    "words": lambda n: f"w{n}".translate(str.maketrans("0123456789", "ghijklmnop")),
    "long": lambda n: f"{n}:".ljust(300 if n % 3 else 60 + n % 200, "x"),
    "mixed": lambda n: ODD_STRINGS[n // 4 % len(ODD_STRINGS)] if n % 4 == 3 else n,
    **PATTERNED,
    "misses": near_miss,
}
INTEGER_SHAPES = ["dense", "negative", "sparse", "clustered", "edges"]

# No small positive number: as a time to live it would run out during the test.
JUNK = ["", "x", "1.5", " 1", "+1", "01", "0", "-1", "NX", "gt", "LIMIT", "COUNT", "REPLACE", "DB"]
JUNK += [str(2**63 - 808), str(2**63), str(-(2**63))]

KEYS = ["a", "b", "c", "d", "key:e", "", "key\0\xff\r\n"]
PATTERNS = ["*", "?", "*1*", "[a-c]", "[^a]*", "key:*", "user:?", "-*", "\\*", "*[0-4]", "["]
STORES = ["SINTERSTORE", "SUNIONSTORE", "SDIFFSTORE"]


class Generator(random.Random):
    """Draws members of the given shapes, from `span` of each."""

    def __init__(self, seed: str) -> None:
        super().__init__(seed)
        self.shapes = list(SHAPES)
        self.span = 12
        self.key_names = KEYS

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def maybe(self, *words: str | int) -> Command:
        return words if self.chance(0.4) else ()

    def key(self) -> str:
        return self.choice(self.key_names)

    def keys(self) -> list[str]:
        return [self.key() for _ in range(self.choice([1, 2, 2, 2, 3, 5]))]

    def database(self) -> int:
        return self.choice([0, 0, 0, 1, 15, 16])

    def members(self, most: int = 4) -> list[str | int]:
        shape = SHAPES[self.choice(self.shapes)]
        count = self.randint(1, min(most, self.span))
        return [shape(n) for n in self.sample(range(self.span), count)]

    def member(self) -> str | int:
        return self.members(1)[0]

    def count(self) -> int:
        return self.choice([0, 1, 2, 5, self.span // 3, self.span * 2])

    def time(self, milliseconds: bool, absolute: bool) -> int:
        if self.chance(0.1):
            return self.choice([0, 1000 if absolute else -5])
        if absolute:
            at = FAR_FUTURE * 1000 + self.choice([0, 1, 499, 500, 1000, 86_400_000])
        else:
            at = self.randrange(1000, 900_000) * 1_000_000
        return at if milliseconds else at // 1000

    def set_write(self) -> Command:
        batch = self.members(self.choice([1, 4, self.span]))
        add: Command = ["SADD", self.key(), *batch]
        remove: Command = ["SREM", self.key(), *batch]
        return self.choice(
            [
                *[add] * 5,
                *[remove] * 2,
                ["SMOVE", self.key(), self.key(), self.member()],
                [self.choice(STORES), self.key(), *self.keys()],
            ]
        )

    def set_read(self) -> Command:
        keys = self.keys()
        return self.choice(
            [
                [self.choice(["SCARD", "SMEMBERS"]), self.key()],
                ["SISMEMBER", self.key(), self.member()],
                ["SMISMEMBER", self.key(), *self.members(), *self.members()],
                [self.choice(["SINTER", "SUNION", "SDIFF"]), *keys],
                ["SINTERCARD", len(keys), *keys, *self.maybe("LIMIT", self.count())],
            ]
        )

    def key_write(self) -> Command:
        name = self.choice(["EXPIRE", "PEXPIRE", "EXPIREAT", "PEXPIREAT"])
        time = self.time(name.startswith("P"), name.endswith("AT"))
        conditions = self.sample(["NX", "XX", "GT", "lt"], self.choice([0, 0, 1, 1, 2]))
        expire: Command = [name, self.key(), time, *conditions]
        return self.choice(
            [
                *[expire] * 4,
                ["PERSIST", self.key()],
                [self.choice(["DEL", "UNLINK"]), self.key(), *self.maybe(self.key())],
                [self.choice(["RENAME", "RENAMENX"]), self.key(), self.key()],
                ["COPY", self.key(), self.key(), *self.maybe("DB", self.database()), *self.maybe("REPLACE")],
                ["MOVE", self.key(), self.database()],
            ]
        )

    def key_read(self) -> Command:
        return self.choice(
            [
                *[[self.choice(["TTL", "PTTL", "EXPIRETIME", "PEXPIRETIME", "TYPE"]), self.key()]] * 3,
                [self.choice(["EXISTS", "TOUCH"]), *self.keys()],
                ["KEYS", self.choice(PATTERNS)],
                ["DBSIZE"],
            ]
        )

    def database_command(self) -> Command:
        select: Command = ["SELECT", self.database()]
        return self.choice(
            [
                *[select] * 4,
                ["SWAPDB", self.database(), self.database()],
                [self.choice(["FLUSHDB", "FLUSHALL"]), *self.maybe(self.choice(["SYNC", "ASYNC"]))],
            ]
        )

    def command(self) -> Command:
        """A well-formed command whose outcome follows from the data alone."""
        families = [self.set_write, self.set_read, self.key_write, self.key_read, self.database_command]
        return self.choices(families, weights=[35, 30, 15, 15, 3])[0]()

    def pick(self) -> Command:
        """A command whose outcome is the server's choice."""
        return self.choice(
            [
                ["SPOP", self.key(), *self.maybe(self.count())],
                ["SRANDMEMBER", self.key(), *self.maybe(self.count())],
                ["SRANDMEMBER", self.key(), -self.count()],
                ["RANDOMKEY"],
            ]
        )

    def spoil(self, command: Command, probability: float = 0.12) -> Command:
        """Now and then drops, adds or replaces an argument."""
        if not self.chance(probability):
            return command
        name, *arguments = command
        at = self.randint(0, len(arguments))
        width, junk = self.choice([(1, []), (0, [self.choice(JUNK)]), (1, [self.choice(JUNK)])])
        arguments[at : at + width] = junk
        return [name, *arguments]
