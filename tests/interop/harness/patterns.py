"""Members with patterns, and their near misses. Each maps a number to a member."""

import hashlib
import ipaddress
import re
import uuid
from collections.abc import Callable


def digits(n: int) -> str:
    return hashlib.sha256(str(n).encode()).hexdigest()


def digest(n: int) -> str:
    text = digits(n)[: [24, 32, 40, 64][n % 4]]
    return ["", "sha:"][n // 8 % 2] + (text.upper() if n // 4 % 2 else text)


PATTERNED: dict[str, Callable[[int], str]] = {
    "users": lambda n: f"user:{n}",
    "padded": lambda n: f"SKU-{n * 37:05}",
    "framed": lambda n: f"https://shop2.example/p/{n * 977}.mp3",
    "unsigned": lambda n: str(2**63 - 50 + n if n % 2 else int(digits(n)[:16], 16)),
    "addresses": lambda n: str(ipaddress.IPv4Address(int(digits(n)[:8], 16) if n % 2 else 10 * 2**24 + n)),
    "forms": lambda n: f"{'abcdefghijklmnopqrst'[n % 20]}{n % 3}:{n // 20}",
    "uuids": lambda n: str(uuid.UUID(digits(n)[:32])),
    "digests": digest,
}


def before_last_number(text: str, inserted: str) -> str:
    return re.sub(r"(\d+\D*)$", inserted + r"\1", text, count=1)


MISSES: list[Callable[[str], str]] = [
    str.upper,
    str.lower,
    str.title,
    lambda text: text.replace("-", ""),
    lambda text: text.replace(".", ".0", 1),
    lambda text: text[:-1],
    lambda text: text + "\xff",
    lambda text: text[:16] + "\xf1",
    lambda text: text + ".1",
    lambda text: before_last_number(text, "0"),
    lambda text: before_last_number(text, "+"),
    lambda text: before_last_number(text, "-"),
    lambda text: before_last_number(text, "18446744073709551"),
]


def near_miss(n: int) -> str:
    kinds = list(PATTERNED.values())
    return MISSES[n % len(MISSES)](kinds[n % len(kinds)](n // len(MISSES) // len(kinds)))
