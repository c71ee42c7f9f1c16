"""The `yarntrack` command. Nothing heavy is imported until a command needs it."""

from __future__ import annotations

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from yarntrack.cli.arguments import parser
from yarntrack.cli.terminal import Terminal
from yarntrack.errors import YarnTrackError


def main(words: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 1 for a fault, 2 for wrong usage and 130 if stopped."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if words is None else words
    arguments = parser(words)
    options = arguments.parse_args(words)
    if options.command is None:
        arguments.print_help()
        return 0
    try:
        with Terminal() as terminal:
            gc.set_threshold(50_000)  # imports make many objects, and none of them is garbage
            atexit.register(gc.freeze)  # searching them all once more would hold up the exit
            if options.command == "info":
                from yarntrack.cli.info import info

                info(options, terminal)
                return 0
            from yarntrack.cli import commands

            return getattr(commands, options.command)(options, terminal) or 0
    except KeyboardInterrupt:
        again = "goes on from here" if options.command in ("run", "track", "batch") else "restarts"
        print(f"yarntrack: Stopped, with nothing lost: the same command {again}.", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has gone, as `head` does, and Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except YarnTrackError as error:
        message = str(error)
    except MemoryError:
        message = "The computer ran out of memory: close other programs, or give a --region."
    except OSError as error:
        cause = error.strerror or error
        message = f"{error.filename or 'A file'} cannot be used ({cause}): check it and its disk."
    print(f"yarntrack: {message}", file=sys.stderr)
    return 1
