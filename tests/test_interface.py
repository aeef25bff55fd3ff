"""Scripts that were written for a release keep working. Add to `released.toml` at each release, and remove nothing."""

import inspect
import pkgutil
import tomllib
from pathlib import Path

import pytest
import typer

from airaa_pypsa.cli import application

RELEASED = tomllib.loads((Path(__file__).parent / "released.toml").read_text(encoding="utf-8"))


def find(name):
    return pkgutil.resolve_name(f"airaa_pypsa.{name}")


def parameters(function):
    """As they are written, without annotations: those that may be given by position, and then all."""
    found = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    written = {each: str(each.replace(annotation=each.empty)) for each in found}
    return [text for each, text in written.items() if each.kind < each.KEYWORD_ONLY], list(written.values())


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_function_keeps_its_parameters_and_their_defaults(name):
    released = RELEASED["functions"][name].split("; ") if RELEASED["functions"][name] else []
    by_position = released[: released.index("*")] if "*" in released else released
    positional, every = parameters(find(name))
    assert positional[: len(by_position)] == by_position
    assert set(released) - {"*"} <= set(every)
    assert [added for added in every if added not in released and "=" not in added and "*" not in added] == []


@pytest.mark.parametrize("name", RELEASED["classes"])
def test_a_class_keeps_its_attributes(name):
    kind = find(name)
    present = {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}
    assert set(RELEASED["classes"][name].split()) <= present


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_a_command_keeps_its_arguments_and_flags(name):
    command, released = typer.main.get_command(application()).commands[name], RELEASED["commands"][name].split()
    present = [word for each in command.params for word in (*each.opts, *each.secondary_opts)]
    arguments = [word for word in released if not word.startswith("-")]
    assert [word for word in present if not word.startswith("-")][: len(arguments)] == arguments
    assert set(released) <= set(present)
    assert [each.name for each in command.params if each.required and each.opts[0] not in released] == []
