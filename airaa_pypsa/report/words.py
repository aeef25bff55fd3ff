"""Numbers and lists as a reader wants them."""

import math
from collections.abc import Iterable, Mapping

import pandas as pd


def decimals(size: float) -> int:
    """How many decimals suit a figure of this size: about three digits in all, and never so few that it reads as 0."""
    if not math.isfinite(size) or size == 0 or abs(size) >= 100:
        return 0
    return 1 if abs(size) >= 10 else min(max(2, -math.floor(math.log10(abs(size)))), 6)


def number(value: float, error: float = math.nan, digits: int | None = None) -> str:
    """A figure, with its error if that is known and not 0. A missing figure is blank."""
    if pd.isna(value):
        return ""
    has_error = pd.notna(error) and error > 0
    if digits is None:
        digits = max(decimals(value), min(decimals(error * 100), 2) if has_error else 0)
    return f"{value:z,.{digits}f}" + (f" ± {error:,.{digits}f}" if has_error else "")


def percent(share: float) -> str:
    return f"{100 * share:z.0f}%" if share >= 0.095 or share <= 0 else f"{100 * share:.2g}%"


def count(amount: float, thing: str) -> str:
    return f"{amount:,.10g} {thing}{'' if amount == 1 else 's'}"


def listed(items: Iterable[str], most: int | None = None) -> str:
    """`a, b and c`, or past `most` of them `a, b and 5 more`."""
    names = list(items)
    if most is not None and len(names) > most + 1:
        names[most:] = [f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def year_spans(years: Iterable[int]) -> str:
    """Such as `2026 to 2028 and 2031`. No span covers a year that is not given."""
    runs: list[list[int]] = []
    for year in sorted(set(years)):
        if runs and runs[-1][-1] == year - 1:
            runs[-1].append(year)
        else:
            runs.append([year])
    return listed(part for run in runs for part in ([f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)))


def moment(snapshot: object) -> str:
    if isinstance(snapshot, pd.Timestamp):
        return f"{snapshot:%H:%M} on {snapshot:%A} {snapshot.day} {snapshot:%B %Y}"
    return f"snapshot {snapshot}"


def failure_lines(causes: Mapping[str, str]) -> list[str]:
    return [f"{name} failed, and has no figures. {cause}" for name, cause in causes.items()]
