"""Rates and other quantities as people write them, read and written exactly."""

import re
from fractions import Fraction

from ...allocation.errors import InputError, quoted
from ...allocation.model.graph_fields import TIME_UNIT, short_time_unit
from ...allocation.units import Rate, exact

_PREFIXES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "t": 10**12}
_SECONDS = {"s": Fraction(1), "ms": Fraction(1, 10**3), "us": Fraction(1, 10**6)}
_BYTES = {
    "": 1,
    "b": 1,
    "byte": 1,
    "bytes": 1,
    "kb": 1000,
    "kib": 1024,
    "mb": 1000**2,
    "mib": 1024**2,
    "gb": 1000**3,
    "gib": 1024**3,
}
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}

# An exact entry of a large switch's matrix can be a long fraction. Python's int() stops at 4,300 digits.
_MAX_CHARACTERS = 4000
_QUANTITY = re.compile(
    r"(?P<sign>[-+\u2212]?) ?(?P<digits>[.,]?[0-9](?:[0-9.,_'\u2019 ]*[0-9])?\.?)"
    r"(?:[eE](?P<exponent>[-+]?[0-9]{1,2}))?(?: ?/ ?(?P<divisor>[0-9]+))? ?(?P<unit>.*)"
)
_BITS = re.compile(r"([kmgt]?) ?(?:(?:bits?|b)(?:ps| ?/ ?s(?:ec)?)?)?")
_NAMES_BYTES = re.compile(r"[kKmMgGtT]?i? ?(?:B(?:ps|/[sS](?:ec)?)?|(?i:bytes?(?:ps|/s(?:ec)?)?))")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}([.,_'\u2019 ])[0-9]{3}(?:\1[0-9]{3})*")


class NoUnitError(InputError):
    """A rate is a bare number, and nothing says what it counts."""


def parse_rate(text: str, *, unit: int | None = None, decimal: str = ".") -> Rate:
    """Bit/s from `10Mbps`, `10 Mbit/s`, `10mbit`, `10M`, `0,01 Gbps` or `40/3 Gbps`.

    `unit` is the bit/s that a bare number counts; without it only 0 may be bare. `decimal` is the mark
    that is known to be the decimal one, so that `1.250` or `1,250` is not ambiguous.
    """
    number, written_unit = _split(text, "a rate such as 10Mbps", decimal)
    if written_unit:
        try:
            unit = parse_unit(written_unit)
        except InputError as error:
            raise InputError(f"{quoted(text)}: {error}") from None
    elif unit is None and number:
        raise NoUnitError(f"{quoted(text)} has no unit: add bps, kbps, Mbps or Gbps")
    return exact(number * (unit or 1))


def parse_unit(text: str) -> int:
    """The bit/s in one `Mbps`, `Mbit/s`, `mbit` or `M`."""
    text = text.strip()
    if _NAMES_BYTES.fullmatch(text):
        raise InputError(
            f"{quoted(text)} may mean bytes or bits: give the rate in bits, as in Mbps or Mbit/s"
        )
    match = _BITS.fullmatch(text.lower())
    if not match or not text:
        raise InputError(f"{quoted(text)} is not a unit of rate: use bps, kbps, Mbps, Gbps or Tbps")
    return _PREFIXES[match[1]]


def parse_number(text: str) -> Rate:
    """A number without a unit that is not negative: `2`, `0.5` or `1/3`."""
    number, unit = _split(text, "a number")
    if unit:
        raise InputError(f"{quoted(text)} is not a plain number")
    return exact(number)


def parse_share(text: str) -> Rate:
    """A part of a whole: `80%`, `0.8` or `4/5`."""
    number, unit = _split(text, "a share such as 80%")
    if unit not in ("", "%") or (not unit and number > 1):
        raise InputError(f"{quoted(text)} is not a share: write it as 80% or 0.8")
    return exact(number / 100 if unit else number)


def parse_seconds(text: str, decimal: str = ".") -> Fraction:
    """A time: `100ms`, `100 msec` or `0.1s`."""
    number, unit = _split(text, "a time such as 100ms", decimal)
    if not is_time_unit(unit) and (unit or number):
        raise InputError(f"{quoted(text)} is not a time: give it in s, ms or us, as in 100ms")
    return number * _SECONDS[short_time_unit(unit.casefold() or "s")]


def is_time_unit(text: str) -> bool:
    """Whether this is `s`, `ms`, `us` or a longer word for one of them."""
    return bool(re.fullmatch(TIME_UNIT, text.casefold()))


def parse_bytes(text: str) -> int:
    """A size: `3028B`, `64kB` or `64KiB`."""
    number, unit = _split(text, "a size such as 3028B")
    if not unit:
        fault = "a size, as it has no unit"
    elif unit.lower() not in _BYTES:
        fault = f"a size, as the unit {quoted(unit)} is unknown"
    elif unit.endswith("b"):
        fault = "a size in bytes, as a small b stands for bits"
    elif (size := number * _BYTES[unit.lower()]).denominator != 1:
        fault = "a whole number of bytes"
    else:
        return int(size)
    raise InputError(f"{quoted(text)} is not {fault}: write it as 3028B, 64kB, 64KiB, 12MB or 2GB")


def exact_rate_text(rate_bps: Rate) -> str:
    """The text that `parse_rate` reads back as exactly this rate."""
    prefix = next((prefix for prefix in "TGMk" if rate_bps >= _PREFIXES[prefix.lower()]), "")
    number = exact_number_text(Fraction(rate_bps, _PREFIXES[prefix.lower()]))
    return f"{number}{' ' * ('/' in number)}{prefix}bps"


def exact_number_text(number: Rate) -> str:
    """A decimal if a short one is exact, or else a fraction."""
    if number.denominator >= 10 ** (_MAX_CHARACTERS // 2 - 20):
        raise InputError("a value is too long a fraction to write exactly")
    whole, decimals = divmod(number * 10**15, 10**15)
    if decimals.denominator != 1:
        return str(number)
    return f"{whole}.{int(decimals):015}".rstrip("0").rstrip(".")


def plain_text(text: str) -> str:
    """With single spaces, and with ASCII for the full-width digits and brackets of East Asian keyboards."""
    return " ".join(text.translate(_FULL_WIDTH).split())


def _split(text: str, expected: str, decimal: str = ".") -> tuple[Fraction, str]:
    match = _QUANTITY.fullmatch(plain_text(text)) if len(text) <= _MAX_CHARACTERS else None
    if not match or int(match["divisor"] or 1) == 0:
        raise InputError(f"{quoted(text)} is not {expected}")
    number = _digits(match["digits"], decimal, text)
    if match["exponent"] or match["divisor"]:
        number *= Fraction(10) ** int(match["exponent"] or 0) / int(match["divisor"] or 1)
    if number and match["sign"] not in ("", "+"):
        raise InputError(f"{quoted(text)} is negative")
    return number, match["unit"]


def _digits(digits: str, decimal: str, text: str) -> Fraction:
    if digits.isdigit():
        return Fraction(int(digits))
    last = max(digits.rfind("."), digits.rfind(","))
    whole, decimals = digits, ""
    if last >= 0 and digits.count(digits[last]) == 1:
        whole, decimals = digits[:last], digits[last + 1 :]
        if digits[last] != decimal and _GROUPED.fullmatch(digits):
            raise InputError(
                f"{quoted(text)} is ambiguous: {digits[last]!r} may mark thousands or decimals; "
                f"write {whole}{decimals} or {whole}{decimal or digits[last]}{decimals}{'0' * (not decimal)}"
            )
    if _GROUPED.fullmatch(whole):
        whole = re.sub("[^0-9]", "", whole)
    if not (whole + decimals).isdigit():
        raise InputError(f"{quoted(text)} has a misplaced separator among its digits")
    return Fraction(int(whole + decimals), 10 ** len(decimals))
