"""Dates as people type them. One that could be read in two ways is never guessed."""

import re
from collections.abc import Iterable
from datetime import datetime

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAY = re.compile(r"(?i)^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PART = r"(\d{1,4}|[A-Za-z]{3,9})(?:st|nd|rd|th)?"
_TIME = r"(\d{1,2}):(\d\d)(?::(\d\d)(\.\d+)?)? ?([ap]m)? ?(z|utc|[-+]\d\d:?\d\d)?"
_DATE = re.compile(
    rf"{_PART}[-/., \u5e74]{{1,2}}(?:of )?{_PART}[-/., \u6708]{{1,2}}(\d{{1,4}})"
    rf"[.\u65e5]?(?:[T, ]{{1,2}}{_TIME})?",
    re.IGNORECASE,
)


def _month(word: str) -> int:
    names = _MONTHS.split()
    return next((k for k, name in enumerate(names, 1) if name.startswith(word.lower())), 0)


def _orders(parts: tuple[str, ...]) -> dict[str, tuple[int, int, int]]:
    """Return year, month and day under each order that the parts may be in."""
    first, second, third = parts
    if len(first) == 4 and first.isdigit():
        month = int(second) if second.isdigit() else _month(second)
        return {"sure": (int(first), month, int(third))}
    if len(third) != 4 or not (first.isdigit() or second.isdigit()):
        return {}
    if not first.isdigit():
        return {"sure": (int(third), _month(first), int(second))}
    if not second.isdigit():
        return {"sure": (int(third), _month(second), int(first))}
    year, a, b = int(third), int(first), int(second)
    return {"day first": (year, b, a), "month first": (year, a, b)}


def _readings(text: str) -> dict[str, str]:
    """Return the ISO form of a date under each order in which it is a real one."""
    if not (found := _DATE.fullmatch(_WEEKDAY.sub("", text))):
        return {}
    hour, minute, second, fraction, half, zone = found.groups()[3:]
    time = ""
    if hour is not None:
        hours = int(hour) if not half else int(hour) % 12 + 12 * (half.lower() == "pm")
        zone = "Z" if zone and zone[0] not in "-+" else zone
        time = f"T{hours:02}:{minute}:{second or '00'}{fraction or ''}{zone or ''}"
    readings = {}
    for order, (year, month, day) in _orders(found.groups()[:3]).items():
        try:
            datetime.fromisoformat(iso := f"{year:04}-{month:02}-{day:02}{time}")
        except ValueError:
            continue
        readings[order] = iso
    return readings


def iso_dates(cells: Iterable[str]) -> dict[str, str] | None:
    """Return each cell's ISO form, or None unless all are dates that have only one reading.

    One date such as 25.03.2024 settles the order for all.
    """
    readings, orders = {}, {"day first", "month first"}
    for cell in cells:
        if not (own := _readings(cell)):
            return None
        readings[cell] = own
        orders &= orders if "sure" in own else set(own)
    forms = {
        cell: {own[o] for o in own if o in {"sure", *orders}} for cell, own in readings.items()
    }
    if not forms or any(len(own) != 1 for own in forms.values()):
        return None
    return {
        cell: cell if cell[:10] == (iso := own.pop())[:10] else iso for cell, own in forms.items()
    }
