"""Regular expressions that bound a decimal number, since a schema cannot read `5s` as one.

Each takes a bound that is not negative, and matches digits with an optional point. Helm's engine
has no lookahead, so they compare one digit at a time.
"""

from decimal import Decimal

_ANY_FRACTION = r"(\.\d*)?"


def at_most(bound: Decimal) -> str:
    whole, fraction = _digits(bound)
    shorter = [rf"\d{{0,{len(whole) - 1}}}"] if whole else []
    smaller = shorter + _differing(whole, lambda digit: range(digit))
    tail = "0*"
    for digit in reversed(fraction):
        tail = _either([*_then_any(range(int(digit))), digit + tail]) + "?"
    return _number(smaller, rf"{whole}(\.{tail})?")


def at_least(bound: Decimal) -> str:
    whole, fraction = _digits(bound)
    larger = [rf"[1-9]\d{{{len(whole)},}}", *_differing(whole, lambda digit: range(digit + 1, 10))]
    tail = r"\d*"
    for digit in reversed(fraction):
        tail = _either([*_then_any(range(int(digit) + 1, 10)), digit + tail])
    return _number(larger, whole + (rf"\.{tail}" if fraction else _ANY_FRACTION))


def _digits(bound: Decimal) -> tuple[str, str]:
    whole, _, fraction = f"{bound:f}".partition(".")
    return whole.lstrip("0"), fraction.rstrip("0")


def _differing(whole: str, allowed) -> list[str]:
    """Whole parts of the same length, whose first digit to differ is among `allowed(digit)`."""
    return [
        whole[:place] + _one_of(digits) + r"\d" * (len(whole) - place - 1)
        for place, digit in enumerate(whole)
        if (digits := allowed(int(digit)))
    ]


def _number(other_wholes: list[str], same_whole: str) -> str:
    others = [_either(other_wholes) + _ANY_FRACTION] if other_wholes else []
    return "0*" + _either([*others, same_whole])


def _then_any(digits: range) -> list[str]:
    return [_one_of(digits) + r"\d*"] if digits else []


def _one_of(digits: range) -> str:
    return f"[{digits[0]}-{digits[-1]}]"


def _either(patterns: list[str]) -> str:
    return f"({'|'.join(patterns)})"
