"""Every name, parameter, setting and flag of an earlier release is still there, and means the same."""

import dataclasses
import inspect
import json
from pathlib import Path

import click
import numpy as np
import pytest

import lambda_admm
from lambda_admm import policies
from lambda_admm.cli import cli

LISTINGS = sorted(Path(__file__).parent.glob("*/surface.json"))
X, Y = np.array([[0.0, 1], [1, 3], [2, 0], [3, 1], [4, 4], [5, 2]]), np.array([0, 0, 1, 0, 1, 1])
POSITIONAL = ("positional_only", "positional_or_keyword")
VARIADIC = ("var_positional", "var_keyword")


@pytest.fixture(scope="module", params=LISTINGS, ids=lambda listing: listing.parent.name)
def old(request):
    return json.loads(request.param.read_text(encoding="utf-8"))


def public_objects():
    return {
        prefix + name: getattr(module, name)
        for prefix, module in (("", lambda_admm), ("policies.", policies))
        for name in module.__all__
    }


def list_names():
    """What `write.py` records of each public name. It never says which module defines one."""
    objects, listing = public_objects(), {}
    for name, value in objects.items():
        entry = listing[name] = {}
        if callable(value) and (found := parameters(value)) is not None:
            entry["parameters"] = found
        if inspect.isclass(value):
            bases = {**objects, "ValueError": ValueError, "RuntimeError": RuntimeError}
            entry["bases"] = [key for key, base in bases.items() if base in value.__mro__[1:]]
            entry["members"] = members(value)
    return listing


def parameters(function):
    """[name, kind] in order of position, and then the default if there is one."""
    try:
        found = inspect.signature(function).parameters.values()
    except ValueError:
        return None
    return [
        [each.name, each.kind.name.lower(), *([] if each.default is each.empty else [repr(each.default)])]
        for each in found
        if each.name != "self"
    ]


def members(kind):
    """The parameters of each method, and None for an attribute. What other packages define is left out."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("lambda_admm")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    if hasattr(kind, "get_params"):
        names |= {"predict", "score", "decision_function", "get_params", "set_params"} & set(dir(kind))
    listing = {}
    for name in sorted(names):
        if not name.startswith("_") and not name.endswith("_request"):  # scikit-learn adds set_*_request.
            value = getattr(kind, name, None)
            listing[name] = parameters(value) if inspect.isroutine(value) and callable(value) else None
    return listing


def list_settings(folder):
    """Every keyword with its default, as the run.json of a fit that was given none holds them."""
    lambda_admm.fit(X, Y, out=folder)
    return json.loads((folder / "run.json").read_text(encoding="utf-8"))["settings"]


def list_commands():
    context = click.Context(cli)
    commands = {"": cli} | {name: cli.get_command(context, name) for name in cli.list_commands(context)}
    return {name: flags(command) for name, command in commands.items()}


def flags(command):
    """Options by their spellings and arguments by their positions."""
    listing = {}
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for each in command.params:
        entry = {"type": "flag" if getattr(each, "is_flag", False) else each.type.name}
        if isinstance(each.default, str | int | float):
            entry["default"] = each.default
        if isinstance(each.type, click.Choice):
            entry["choices"] = list(each.type.choices)
        if each.required:
            entry["required"] = True
        if each.multiple or each.nargs == -1:
            entry["repeats"] = True
        spellings = [f"#{arguments.index(each)}"] if each in arguments else each.opts + each.secondary_opts
        listing |= dict.fromkeys(spellings, entry)
    return listing


def broken_calls(before, now):
    """Why a call that was right for the parameters `before` might not be for those `now`."""
    if now is None:
        yield "cannot be called"
        return
    places = {name: place for place, (name, *_) in enumerate(now)}
    for place, (name, kind, *default) in enumerate(before):
        if kind in VARIADIC:
            if kind not in [each[1] for each in now]:
                yield f"no longer takes *{name}"
        elif name not in places:
            yield f"lost {name}"
        else:
            _, new_kind, *new_default = now[places[name]]
            if new_kind not in (kind, "positional_or_keyword"):
                yield f"{name} is now {new_kind}"
            if kind in POSITIONAL and places[name] != place:
                yield f"{name} moved from position {place} to {places[name]}"
            if default and new_default != default:
                yield f"the default of {name} was {default}, and is {new_default}"
    known = {name for name, *_ in before}
    for name, kind, *default in now:
        if name not in known and kind not in VARIADIC and not default:
            yield f"requires {name}"


def test_there_is_a_release_to_compare_with():
    assert LISTINGS


def test_names_keep_their_parameters_and_members(old):
    objects, now, broken = public_objects(), list_names(), []
    for name, before in old["names"].items():
        if name not in now:
            broken.append(f"{name} is gone")
            continue
        if "parameters" in before:
            broken += [
                f"{name}: {why}" for why in broken_calls(before["parameters"], now[name].get("parameters"))
            ]
        broken += [
            f"{name} is no {base}" for base in before.get("bases", ()) if base not in now[name]["bases"]
        ]
        for member, signature in before.get("members", {}).items():
            if member not in now[name]["members"] and not hasattr(objects[name], member):
                broken.append(f"{name}.{member} is gone")
            elif signature is not None:
                method = getattr(objects[name], member, None)
                found = parameters(method) if callable(method) else None
                broken += [f"{name}.{member}: {why}" for why in broken_calls(signature, found)]
    assert broken == []


def test_settings_keep_their_keywords_and_defaults(old, tmp_path):
    now = list_settings(tmp_path / "run")
    assert {name: now.get(name, "gone") for name in old["settings"]} == old["settings"]
    assert lambda_admm.fit(X, Y, **old["settings"]).converged


def test_commands_keep_their_flags(old):
    now, broken = list_commands(), []
    for command, before in old["commands"].items():
        if command not in now:
            broken.append(f"{command} is gone")
            continue
        for flag, was in before.items():
            if (entry := now[command].get(flag)) is None:
                broken.append(f"{command} {flag} is gone")
                continue
            broken += [
                f"{command} {flag}: {key} was {was[key]}, and is {entry.get(key)}"
                for key in ("type", "default", "repeats")
                if key in was and entry.get(key) != was[key]
            ]
            if lost := set(was.get("choices", ())) - set(entry.get("choices", ())):
                broken.append(f"{command} {flag} lost {sorted(lost)}")
        broken += [
            f"{command} requires {flag}"
            for flag, entry in now[command].items()
            if entry.get("required") and not before.get(flag, {}).get("required")
        ]
    assert broken == []


@pytest.mark.parametrize(
    ("now", "compatible"),
    [
        (lambda a, b=1, *, c=2: None, True),
        (lambda a=0, b=1, c=2, d=3, **more: None, True),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, d=3, b=1, *, c=2: None, False),
        (lambda a, b=2, *, c=2: None, False),
        (lambda a, b=1: None, False),
        (lambda a, b=1, *, c=2, d: None, False),
    ],
)
def test_the_comparison_tells_additions_from_breaks(now, compatible):
    before = parameters(lambda a, b=1, *, c=2: None)
    assert (not list(broken_calls(before, parameters(now)))) == compatible
