"""A job as parcels, which another process fetches once and keeps.

A job is a function with its first argument. The network and the weather of each case in it are parcels of their own,
named by their content, so jobs that share them do not send them again.
"""

import hashlib
import io
import pickle
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import cloudpickle

from airaa_pypsa.errors import InputError
from airaa_pypsa.network.case import Case

Fetch = Callable[[str], bytes]
PARCELS_KEPT, JOBS_KEPT = 8, 2

_names: dict[int, str] = {}
"""By the identity of a living network or weather. A case owns these, and never changes them."""
_parcels: OrderedDict[str, Any] = OrderedDict()
_shared_jobs: OrderedDict[str, Any] = OrderedDict()
_own_jobs = threading.local()
_lock = threading.RLock()


class Parcels:
    """The sender's side. `job` names the parcel that refers to all others."""

    def __init__(self, job: Callable[..., Any]) -> None:
        self._inputs: dict[str, Any] = {}
        file = io.BytesIO()
        try:
            _Packer(file, self._inputs).dump(job)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"The network or extra_functionality holds something that cannot be sent to a worker ({error}). "
                "Take it out, or use workers=1 and no client."
            ) from error
        self._job = file.getvalue()
        self.job = _name(self._job)

    @property
    def names(self) -> list[str]:
        return [self.job, *self._inputs]

    def content(self, name: str) -> bytes:
        return self._job if name == self.job else cloudpickle.dumps(self._inputs[name])


def unpacked(name: str, fetch: Fetch, is_threaded: bool) -> Callable[..., Any]:
    """The job of that name. Unless threads may share it, each has a copy of its own."""
    jobs = _shared_jobs if is_threaded else vars(_own_jobs).setdefault("jobs", OrderedDict())

    def load() -> Any:
        return _Unpacker(_kept(_parcels, PARCELS_KEPT, name, lambda: fetch(name)), fetch).load()

    with _lock:
        return _kept(jobs, JOBS_KEPT, name, load)


def _kept(store: OrderedDict[str, Any], most: int, name: str, make: Callable[[], Any]) -> Any:
    if name not in store:
        store[name] = make()
    store.move_to_end(name)
    while len(store) > most:
        store.popitem(last=False)
    return store[name]


def _name(content: bytes) -> str:
    return f"airaa-{hashlib.sha256(content).hexdigest()[:32]}"


class _Packer(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, inputs: dict[str, Any]) -> None:
        super().__init__(file)
        self._inputs, self._apart = inputs, set[int]()

    def reducer_override(self, value: Any) -> Any:
        if not isinstance(value, Case):
            return super().reducer_override(value)
        self._apart |= {id(part) for part in (value.network, value.weather) if part is not None}
        # What a case has cached is larger than its inputs, and quick to work out again.
        return Case, tuple(getattr(value, field.name) for field in fields(value))

    def persistent_id(self, value: Any) -> str | None:
        if id(value) not in self._apart:
            return None
        if id(value) not in _names:
            _names[id(value)] = _name(cloudpickle.dumps(value))
            weakref.finalize(value, _names.pop, id(value))
        self._inputs[_names[id(value)]] = value
        return _names[id(value)]


class _Unpacker(pickle.Unpickler):
    def __init__(self, content: bytes, fetch: Fetch) -> None:
        super().__init__(io.BytesIO(content))
        self._fetch = fetch

    def persistent_load(self, name: str) -> Any:
        return _kept(_parcels, PARCELS_KEPT, name, lambda: pickle.loads(self._fetch(name)))
