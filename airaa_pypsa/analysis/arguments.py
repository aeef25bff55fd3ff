"""Checks of the arguments that the analyses share."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from airaa_pypsa.adequacy.result import Result
from airaa_pypsa.errors import InputError, suggest
from airaa_pypsa.network.case import Case


def check_region(case: Case, region: str) -> None:
    if not isinstance(region, str) or region not in case.regions:
        raise InputError(f"region: {region!r} is not a region. {suggest(region, case.regions)}")


def check_result(result: object) -> None:
    if not isinstance(result, Result):
        raise InputError(f"result: a {type(result).__name__} is not a result. Pass what assess() returns.")


def positive_number(name: str, value: object, mend: str = "") -> float:
    """An argument that must be finite and above 0."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.number) or not 0 < float(value) < math.inf:
        raise InputError(f"{name}: {value!r} is not a finite number above 0. {mend}".rstrip())
    return float(value)


def as_list(values: Any) -> list[Any]:
    """An argument that takes several values, or just one."""
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
