"""Seeded damage to files: to their bytes, and to the content of files that stay well formed."""

import copy
import json
import os

import numpy as np
import xarray as xr

TEXTS = [
    "",
    " ",
    "x",
    "nan",
    "System",
    "../../up",
    "/dev/null",
    "~nobody_at_all/x",
    "{0.real}",
    "{{ 7*7 }}",
    "é\n",
    "x" * 3000,
]
NUMBERS = [0, -1, 1, 2, 90, 0.5, 1e-300, 1e300, 2**31, 10**15, -(10**15), float("nan"), float("inf")]
VALUES = [*TEXTS, *NUMBERS, 10**30, True, None, [], {}, [[]], [1, "x"], {"x": 1}]
CELLS = [*TEXTS, *map(str, NUMBERS), "8%", "1900", "2200", "9999-12-31", "0001-01-01", "2030-07-01", "a;b", ";", "yes"]


def seeds(few):
    """A few, or as many as AIRAA_FUZZ_ROUNDS says."""
    return range(int(os.environ.get("AIRAA_FUZZ_ROUNDS", few)))


def with_faulty_bytes(content, rng):
    """Cut short, or with a few bytes changed, or with a run of them zeroed."""
    content, at = bytearray(content), rng.randrange(len(content))
    match rng.randrange(5):
        case 0:
            del content[at:]
        case 1:
            content[at : at + 64] = bytes(len(content[at : at + 64]))
        case _:
            for _ in range(rng.randint(1, 4)):
                content[rng.randrange(len(content))] ^= rng.randrange(1, 256)
    return bytes(content)


def with_faulty_value(tree, rng):
    """Nested dicts and lists, with one entry dropped, renamed, doubled or replaced."""
    holder = tree = copy.deepcopy(tree)
    while True:
        key = rng.choice(list(holder) if isinstance(holder, dict) else range(len(holder)))
        if not (isinstance(holder[key], dict | list) and holder[key] and rng.random() < 0.8):
            break
        holder = holder[key]
    match rng.randrange(7):
        case 0:
            del holder[key]
        case 1 if isinstance(holder, dict):
            holder[rng.choice(TEXTS)] = holder.pop(key)
        case 1:
            holder.append(holder[key])
        case 2 | 3 | 4:
            holder[key] = rng.choice(TEXTS if isinstance(holder[key], str) else NUMBERS)
        case _:
            holder[key] = rng.choice(VALUES)
    return tree


def with_faulty_rows(rows, rng):
    """A table with a row or column dropped or doubled, or one cell replaced."""
    rows = [list(row) for row in rows]
    row, column = rng.randrange(1, len(rows)), rng.randrange(len(rows[0]))
    match rng.randrange(12):
        case 0:
            del rows[row]
        case 1:
            rows.append(rows[row])
        case 2:
            rows = [[*each[:column], *each[column + 1 :]] for each in rows]
        case 3:
            del rows[1:]
        case 4:
            rows[row][column] = rng.choice(rng.choice(rows))
        case _:
            rows[row][column] = rng.choice(CELLS)
    return rows


def with_faulty_array(values, rng):
    values = np.array(values.tolist() if values.dtype == object else values)
    match rng.randrange(7):
        case 0:
            return values.astype(str) if values.dtype.kind in "fiu" else np.zeros(values.shape)
        case 1 if values.dtype.kind in "fiu":
            return values + 0.5 if values.dtype.kind != "f" else values * rng.choice([0, -1, 2, np.nan])
        case 2 if values.ndim:
            return values[::-1]
    if values.size:
        is_number = values.dtype.kind in "fiu"
        value = rng.choice([*(NUMBERS if is_number else TEXTS), values.flat[0]])
        with np.errstate(all="ignore"):
            fits = is_number and np.array(value).astype(values.dtype).item() == value
        values = values if fits else values.astype(float if is_number else object)
        values.flat[rng.randrange(values.size)] = value
    return values


def read_groups(path):
    """Every group as it is stored, with nothing decoded."""
    groups = xr.open_groups(path, engine="netcdf4", decode_times=False, mask_and_scale=False)
    loaded = {name: group.load().drop_encoding() for name, group in groups.items()}
    for group in groups.values():
        group.close()
    return loaded


def write_groups(path, groups):
    for position, (name, group) in enumerate(groups.items()):
        group.to_netcdf(path, "a" if position else "w", group=name, engine="netcdf4")


def with_faulty_group(groups, rng, among=None):
    """A NetCDF file's groups, with one fault in a group's attributes, variables or dimensions."""
    groups = dict(groups)
    name = rng.choice(among or [name for name, group in groups.items() if group.attrs or group.variables])
    group = groups[name] = groups[name].copy(deep=True)
    if name != "/" and rng.random() < 0.04:
        del groups[name]
    elif group.attrs and (not group.variables or rng.random() < 0.3):
        _spoil_attribute(group.attrs, rng)
    else:
        groups[name] = _with_faulty_variable(group, rng)
    return groups


def _spoil_attribute(attributes, rng):
    key = rng.choice(list(attributes))
    value = attributes.pop(key)
    if isinstance(value, str) and value.startswith('{"') and rng.random() < 0.8:
        attributes[key] = json.dumps(with_faulty_value(json.loads(value), rng))
    elif rng.random() < 0.8:
        attributes[key] = rng.choice([*TEXTS, *NUMBERS, [1, 2], "[]", "[" * 5000, str(value)[:-1]])


def _with_faulty_variable(group, rng):
    name, dimension = rng.choice(list(group.variables)), rng.choice(list(group.dims))
    variable = group.variables[name]
    match rng.randrange(12):
        case 0:
            return group.drop_vars(name)
        case 1:
            return group.rename({name: f"{name}x"})
        case 2:
            return group.rename_dims({dimension: "other"})
        case 3:
            return group.isel({dimension: rng.choice([slice(0), slice(1), slice(-1), slice(None, None, -1), 0])})
        case 4:
            return group.drop_vars(name).assign({name: variable.set_dims({"more": 2, **variable.sizes})})
        case 5:
            variable.attrs[rng.choice(["units", "calendar", "dtype", "coordinates"])] = rng.choice([*TEXTS, "days"])
            return group
    values = with_faulty_array(variable.to_numpy(), rng)
    return group.drop_vars(name).assign({name: (variable.dims, values, variable.attrs)})


def spoil_hdf5(file, rng):
    """One fault in an open file of groups of datasets, some of which are tables of text."""
    if rng.random() < 0.2:
        return _spoil_attribute(file.attrs, rng)
    group = file[rng.choice(sorted(file))]
    values = group[name := rng.choice(sorted(group))][()]
    del group[name]
    if values.dtype.names:
        values[rng.choice(values.dtype.names)][0] = rng.choice([*TEXTS, "A", "B", "unit"]).encode()
    elif rng.random() < 0.1:
        values = rng.choice([values[0], values[1:], values.T, values[0, 0]])
    else:
        values = with_faulty_array(values, rng)
    if rng.random() < 0.95:
        group[name] = values.astype("S") if values.dtype.kind == "U" else values
