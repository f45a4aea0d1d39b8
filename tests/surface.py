"""Everything that a program may rely on, one fact a line.

At a release, `python -m tests.surface > tests/fixtures/surface.txt` adds what is new.
"""

import dataclasses
import inspect
from importlib import import_module

import click

from nodes.cli import trustmesh
from nodes.trust import get_model, model_names
from nodes.web.app import application

MODULES = (
    *("", ".results", ".trust", ".trust.check", ".files"),
    *(".lab", ".lab.metrics", ".probe", ".watch"),
)
INTERNAL = ("nodes.results.plain", "nodes.results.typed", "nodes.trust.Feedback.weighing")
"""Our other packages call these. They stand among public names, but are not promised."""


def surface():
    names = (line for module in MODULES for line in module_surface(f"nodes{module}"))
    models = (
        f"model {name} {parameter}".strip()
        for name in model_names()
        for parameter in ["", *(p.name for p in get_model(name).parameters)]
    )
    return {*command_surface(trustmesh, "trustmesh"), *route_surface(), *names, *models}


def command_surface(command, path):
    yield path
    arguments = [p for p in command.params if isinstance(p, click.Argument)]
    yield from (f"{path} argument {place}" for place in range(1, len(arguments) + 1))
    for option in (p for p in command.params if isinstance(p, click.Option)):
        yield from (f"{path} {flag}" for flag in option.opts)
    if isinstance(command, click.Group):
        for name in command.list_commands(None):
            yield from command_surface(command.get_command(None, name), f"{path} {name}")


def route_surface():
    for path, methods in openapi()["paths"].items():
        for method, operation in methods.items():
            yield f"{method.upper()} {path}"
            queries = (p for p in operation.get("parameters", ()) if p["in"] == "query")
            yield from (f"{method.upper()} {path} ?{p['name']}" for p in queries)


def openapi():
    return application(None, None)._app.openapi()


def module_surface(name):
    module = import_module(name)
    own = [k for k, v in vars(module).items() if getattr(v, "__module__", None) == name]
    for public in getattr(module, "__all__", None) or [k for k in own if k[0] != "_"]:
        yield from object_surface(getattr(module, public), f"{name}.{public}")


def object_surface(value, path):
    if path in INTERNAL:
        return
    yield path
    if inspect.isfunction(value) or inspect.ismethod(value):
        yield from argument_surface(value, path)
    elif inspect.isclass(value):
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        yield from (f"{path}.{field.name}" for field in fields)
        if inspect.isfunction(value.__init__) and ".results." not in path:
            yield from argument_surface(value.__init__, path)
        for name in dir(value):
            if name[0] != "_" and not hasattr(Exception, name):
                member = getattr(value, name)
                yield from object_surface(
                    None if inspect.isclass(member) else member, f"{path}.{name}"
                )


def argument_surface(function, path):
    """A positional argument keeps its place, and an optional one stays optional."""
    arguments = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for place, argument in enumerate(arguments, 1):
        if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
            positional = argument.kind is argument.POSITIONAL_OR_KEYWORD
            yield f"{path}({argument.name}){f' at {place}' * positional}"
            if argument.default is not argument.empty:
                yield f"{path}({argument.name}) is optional"
        elif argument.kind is argument.VAR_KEYWORD:
            options = getattr(argument.annotation, "__args__", [None])[0]
            yield from (f"{path}({name})" for name in getattr(options, "__optional_keys__", ()))


if __name__ == "__main__":
    print(*sorted(surface()), sep="\n")
