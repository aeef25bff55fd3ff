"""How tables and progress bars name a case, and which of its regions they show."""

from typing import Any

from airaa_pypsa.network.case import Case
from airaa_pypsa.report.digest import year_of


def case_key(case: Case) -> dict[str, Any]:
    return {"year": year_of(case), "demand": case.settings.demand or ""}


def case_title(case: Case) -> str:
    year, demand = case_key(case).values()
    return f"{year}, {demand} demand" if demand else str(year or "The network")
