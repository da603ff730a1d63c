"""Prints givd's public surface as JSON: each name, with its parameters if it can be called.

With no argument the names are read from the source. Given a file with such a listing, its names
are looked up instead, as a program written against them would, and those not found are left out.
"""

import ast
import dis
import inspect
import json
import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import typer

import givd
from givd.cli import COMMANDS, build_app

FIELD = object()  # exists only on instances


def bound_names(statements):
    for node in statements:
        if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            for part in (part for target in targets for part in ast.walk(target)):
                if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store):
                    yield part.id
        elif isinstance(node, ast.If):
            yield from bound_names(node.body + node.orelse)


@cache
def members(kind):
    """Methods, constants, fields and the attributes that methods set, from givd's own classes."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("givd"):
            names |= {*vars(base), *inspect.get_annotations(base)}
            for method in filter(inspect.isfunction, vars(base).values()):
                names.update(stored_attributes(method))
    return names


def stored_attributes(method):
    for load, store in pairwise(dis.get_instructions(method)):
        # Later Pythons fuse two loads into one instruction.
        owner = load.argval[-1] if isinstance(load.argval, tuple) and load.argval else load.argval
        if store.opname == "STORE_ATTR" and owner == "self":
            yield store.argval


def public(names):
    return sorted({name for name in names if not name.startswith("_")})


def names_in_source():
    root = Path(givd.__file__).parent
    for path in sorted(root.rglob("*.py")):
        parts = path.relative_to(root.parent).with_suffix("").parts
        module = ".".join(parts).removesuffix(".__init__")
        if "._" in module or "migrations" in parts:
            continue
        yield module
        found = vars(import_module(module))
        defined = bound_names(ast.parse(path.read_text()).body)
        for name in public([*defined, *found.get("__all__", ())]):
            if name in found:
                yield f"{module}:{name}"
                if inspect.isclass(kind := found[name]):
                    special = members(kind) & {
                        "__call__",
                        "__enter__",
                        "__getitem__",
                        "__iter__",
                        "__len__",
                    }
                    for member in (*public(members(kind)), *special):
                        yield f"{module}:{name}.{member}"


def look_up(key):
    module, _, path = key.partition(":")
    found = import_module(module)
    for name in filter(None, path.split(".")):
        is_field = inspect.isclass(found) and not hasattr(found, name) and name in members(found)
        found = FIELD if is_field else getattr(found, name)
    return found


def parameters(thing):
    """Each one's name and kind, and whether it is required."""
    if not callable(thing) or not getattr(thing, "__module__", "").startswith("givd"):
        return None
    try:
        listed = inspect.signature(thing).parameters.values()
    except ValueError:  # an exception with no constructor of its own
        return None
    return [
        (p.name, p.kind.name, p.default is p.empty and not p.kind.name.startswith("VAR"))
        for p in listed
    ]


def command_lines():
    """A command's arguments count as positional parameters, and its options as keywords."""
    group = typer.main.get_command(build_app())
    commands = {f"givd {name}": group.get_command(typer.Context(group), name) for name in COMMANDS}
    for name, command in (commands | {"givd": group}).items():
        arguments = [p for p in command.params if p.param_type_name == "argument"]
        options = [p for p in command.params if p not in arguments]
        yield (
            name,
            [
                *((p.name, "POSITIONAL_ONLY", p.required) for p in arguments),
                *(
                    (o, "KEYWORD_ONLY", p.required)
                    for p in options
                    for o in p.opts + p.secondary_opts
                ),
            ],
        )


def main():
    surface = dict(command_lines())
    keys = json.loads(Path(sys.argv[1]).read_text()) if sys.argv[1:] else names_in_source()
    for key in keys:
        with suppress(ImportError, AttributeError):
            surface[key] = parameters(look_up(key))
    print(json.dumps(surface))


main()
