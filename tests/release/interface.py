"""What a program or a script may rely on, as plain data.

To record a new release beside the earlier ones: python tests/release/interface.py > NAME.json
"""

import argparse
import inspect
import json

import yarntrack
from yarntrack.cli.arguments import parser
from yarntrack.io.names import Names


def signature(function):
    """Each parameter's kind and default, in order."""
    parameters = inspect.signature(function).parameters
    return {name: f"{each.kind.name} {plain(each.default)}" for name, each in parameters.items()}


def plain(default):
    if default is inspect.Parameter.empty:
        return "required"
    simple = default is None or isinstance(default, bool | int | float | str | tuple)
    return repr(default) if simple else "optional"


def library():
    """Every public name, with its signature if it can be called."""
    found = {}
    for name, thing in {
        **{n: getattr(yarntrack, n) for n in yarntrack.__all__},
        "Names": Names,
    }.items():
        found[name] = {} if thing is yarntrack.YarnTrackError else signature(thing)
        for owner in getattr(thing, "__mro__", ()):
            for member in vars(owner) if owner.__module__.startswith("yarntrack") else ():
                if not member.startswith(("_", "model_config")):
                    value = getattr(thing, member)
                    found[f"{name}.{member}"] = signature(value) if inspect.isroutine(value) else {}
    return found


def commands():
    """Every command's flags and positional arguments, with how many words and which they take."""

    def subparsers(words):
        (found,) = (a for a in parser(words)._actions if isinstance(a, argparse._SubParsersAction))
        return found.choices

    return {
        name: {
            flag: [action.nargs, action.required, *(action.choices or ())]
            for action in subparsers([name])[name]._actions
            for flag in action.option_strings or [action.dest]
        }
        for name in subparsers([])
    }


if __name__ == "__main__":
    parts = {"library": library(), "commands": commands()}
    rows = {
        part: ",\n".join(
            f" {json.dumps(name)}: {json.dumps(value)}" for name, value in found.items()
        )
        for part, found in parts.items()
    }
    print("{" + ",\n".join(f'"{part}": {{\n{text}\n}}' for part, text in rows.items()) + "}")
