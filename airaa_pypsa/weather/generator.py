"""Synthetic weather: correlated normal scores with the record's spectrum, read off each month's distribution."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

import numpy as np
import xarray as xr
from scipy.fft import irfft

from airaa_pypsa.errors import InputError
from airaa_pypsa.files import StrPath, shipped_data
from airaa_pypsa.readers.settings import read_small
from airaa_pypsa.weather import cycles
from airaa_pypsa.weather.cycles import DAYS
from airaa_pypsa.weather.parameters import SCORES, SPAN_HOURS, Parameters, Series, parse_parameters
from airaa_pypsa.weather.scenarios import VARIABLES, WIND, hours_of, is_whole, lay_out, scenario_labels

HOURS = DAYS * 24
RUN_IN_HOURS = 60 * 24
"""Winter's clock starts this long before the year, so that 1 January is as likely to lie in a slow spell as any day."""


def generate_climate(
    year: int, *, scenarios: Iterable[int] = range(36), seed: int = 0, parameters: StrPath | None = None
) -> xr.Dataset:
    """Synthetic weather for every hour of `year`, with dimensions (weather, snapshot, region).

    A scenario depends only on `seed` and its label, so it is the same in every year and in any subset; in a leap
    year 29 February repeats the 28th. The first 36 of seed 0 are picked to be a fair sample of mild and harsh years;
    all others are random. `parameters` is a file written by `scripts/fit_weather.py`, by default the shipped one for
    IE, NI, GB and FR.
    """
    hours_of(year)
    labels = scenario_labels(scenarios)
    if not is_whole(seed) or seed < 0:
        raise InputError(f"seed: {seed!r} is not a whole number from 0 up.")
    path = shipped_data() / "weather" / "generator.json" if parameters is None else Path(parameters)
    generator = _generator(read_small(path), str(path))
    fitted = generator.parameters
    source = f"The weather is synthetic, from the built-in generator (seed {seed}) fitted to {fitted.record}."
    return lay_out({label: _scenario(generator, int(seed), label) for label in labels}, year, fitted.regions, source)


class Distribution:
    """Turns one series' scores into its values."""

    def __init__(self, series: Series) -> None:
        self.variable = series.variable
        self.quantiles = cycles.through_the_year(series.quantiles).astype(np.float32)
        self.rises = np.diff(self.quantiles, append=self.quantiles[:, -1:])
        cycle = cycles.through_the_year(series.daily_cycle or np.zeros((12, 4))) @ cycles.day_harmonics()
        self.cycle = cycle.astype(np.float32)
        # The daily cycle of wind takes its share of the scores' unit variance.
        self.rest = np.sqrt(np.maximum(1 - self.cycle.var(axis=1, keepdims=True), 0))
        self.sunlight = cycles.sunlight(*series.site).astype(np.float32) if series.site else np.zeros(0)

    def values(self, scores: np.ndarray) -> np.ndarray:
        """The series, from its scores; both are (day, hour)."""
        if self.variable == "temperature":
            return self.quantile(scores) + self.cycle
        if self.variable == "solar":
            return np.minimum(self.quantile(scores.mean(axis=1, keepdims=True)) * self.sunlight, 1)
        return self.quantile(self.cycle + self.rest * scores)

    def quantile(self, scores: np.ndarray) -> np.ndarray:
        lowest, step = float(SCORES[0]), float(SCORES[1] - SCORES[0])
        position = np.clip((scores - lowest) / step, 0, len(SCORES) - 1)
        column = np.floor(position)
        cell = column.astype(np.intp) + len(SCORES) * np.arange(DAYS)[:, None]
        return self.quantiles.take(cell) + (position - column) * self.rises.take(cell)


class Season:
    """Normal scores with one season's cross-spectrum."""

    def __init__(self, shortest_hours: list[float], factors: list[np.ndarray]) -> None:
        self.terms = cycles.band_slices(shortest_hours, SPAN_HOURS)
        # Only wind varies within the day, so most columns of the widest bands are empty and need no noise.
        self.factors = [factor[:, factor.any(axis=0)] for factor in factors]
        self.covariance = sum((factor @ factor.conj().T).real for factor in factors)
        self.amplitude = np.zeros(SPAN_HOURS // 2 + 1, dtype=np.float32)
        for terms in self.terms:
            self.amplitude[terms] = np.sqrt(cycles.power_shares(terms)) / 2
        # The first and last terms have no mirror image to double them.
        self.amplitude[[0, -1]] *= 2

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Scores as (series, hour), which repeat after `SPAN_HOURS`."""
        spectrum = np.zeros((len(self.factors[0]), len(self.amplitude)), dtype=np.complex64)
        for terms, factor in zip(self.terms, self.factors, strict=True):
            shape = (factor.shape[1], 2 * (terms.stop - terms.start))
            noise = rng.standard_normal(shape, dtype=np.float32) * self.amplitude[terms].repeat(2)
            spectrum[:, terms] = factor @ noise.view(np.complex64)
        return irfft(spectrum, norm="forward", overwrite_x=True)


class Generator:
    """A parameter file, made ready to draw from."""

    def __init__(self, parameters: Parameters) -> None:
        self.parameters = parameters
        self.distributions = [Distribution(series) for series in parameters.series]
        hours = [band.shortest_hours for band in parameters.bands]
        self.winter = Season(hours, [band.winter.matrix() for band in parameters.bands])
        self.summer = Season(hours, [band.summer.matrix() for band in parameters.bands])
        self.pace = np.zeros(len(parameters.series), dtype=np.float32)
        temperatures = parameters.positions("temperature")
        self.pace[temperatures] = parameters.pace / len(temperatures)
        self.winds = parameters.positions(*WIND)
        self.temperatures = [parameters.temperature_of(wind) for wind in self.winds]
        share = cycles.winter_share(np.arange(HOURS) / 24).astype(np.float32)
        self.winter_weight, self.summer_weight = np.sqrt(share), np.sqrt(1 - share)

    def draw(self, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """A year of 365 days: each variable as (hour, region)."""
        regions = self.parameters.regions
        year = {name: np.empty((HOURS, len(regions)), dtype=np.float32) for name in VARIABLES}
        for series, values in zip(self.parameters.series, self.draw_series(rng), strict=True):
            for region in series.regions:
                year[series.variable][:, regions.index(region)] = values
        return year

    def draw_series(self, rng: np.random.Generator) -> list[np.ndarray]:
        """A year of hourly values for each series."""
        scores = self.winter_weight * self.bent(self.lingering(self.winter.draw(rng)))
        scores += self.summer_weight * self.summer.draw(rng)[:, :HOURS]
        return [one.values(own.reshape(DAYS, 24)).ravel() for one, own in zip(self.distributions, scores, strict=True)]

    def lingering(self, scores: np.ndarray) -> np.ndarray:
        """A year of winter scores on a clock that runs slow in the cold, as weather does under a block.

        Weighting normal scores by the exponential of a sum of them only moves their mean. With that put back, every
        distribution and every correlation within an hour is as it was, and only the length of spells has changed.
        """
        shift = self.winter.covariance @ self.pace
        ends = np.exp(-self.pace @ scores - self.pace @ shift / 2).cumsum(dtype=float)
        hours = (RUN_IN_HOURS + np.arange(HOURS)) % ends[-1]
        position = np.interp(hours, np.concatenate([[0], ends]), np.arange(SPAN_HOURS + 1))
        before = position.astype(np.intp)
        earlier, later = (scores.take(hour, axis=1, mode="wrap") for hour in (before, before + 1))
        return earlier + (position - before).astype(np.float32) * (later - earlier) + shift[:, None]

    def bent(self, scores: np.ndarray) -> np.ndarray:
        """Winter scores in which wind follows the square of temperature too, and keeps its mean and variance."""
        bend = self.parameters.bend
        scores[self.winds] *= (1 - 2 * bend**2) ** 0.5
        scores[self.winds] += bend * (scores[self.temperatures] ** 2 - 1)
        return scores


def stream(seed: int, draw: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(draw,)))


@lru_cache(maxsize=4)
def _generator(content: bytes, place: str) -> Generator:
    # Keyed by the file's content, so that a new fit under the same name is seen.
    return Generator(parse_parameters(content, place))


@lru_cache(maxsize=40)
def _scenario(generator: Generator, seed: int, label: int) -> dict[str, np.ndarray]:
    # Every year of a study asks for the same scenarios. Each takes 0.7 MB, and callers get copies.
    return generator.draw(stream(seed, generator.parameters.draw_of(label)))
