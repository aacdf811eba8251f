"""The `abundia` command: its subcommands and exit statuses."""

import atexit
import codecs
import gc
import io
import sys
import textwrap
from collections.abc import Callable, Sequence

from cyclopts import App, CycloptsError

from abundia import FitError, InputError, __version__
from abundia.cli import closed, examples, export, fit, projection, serve, simulation
from abundia.cli.options import WIDTH, console
from abundia.numerics.interrupts import exiting_within, interruptible

_STOP_SECONDS, _INTERRUPTED = 1.2, 130

app = App(
    name="abundia",
    help="How many animals there are, how sure that is, and what each harvest option risks.",
    help_format="plaintext",
    version=__version__,
)
_COMMANDS: tuple[Callable[..., int], ...] = (
    examples.demo,
    examples.example,
    fit.check,
    fit.fit,
    fit.compare,
    simulation.diagnose,
    simulation.hindcast,
    projection.project,
    simulation.design,
    simulation.study,
    closed.removal,
    closed.depletion,
    export.export,
    serve.serve,
)
for _position, _command in enumerate(_COMMANDS):
    app.command(_command, sort_key=_position)


def main(arguments: Sequence[str] | None = None) -> int:
    # Importing the libraries creates a million long-lived objects, which the collector need not scan.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    codecs.register_error("abundia.console", _nearest_characters)
    for stream in (sys.stdout, sys.stderr):
        # A Windows console or pipe may lack a character that a user's label holds.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="abundia.console")
    app.console = console()
    try:
        command, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
        # The server handles Ctrl-C itself.
        if command is serve.serve:
            return command(*bound.args, **bound.kwargs)
        with exiting_within(_STOP_SECONDS, _INTERRUPTED, _abandon), interruptible():
            return command(*bound.args, **bound.kwargs) or 0
    except CycloptsError as error:
        return _fail(f"{error}\nSee abundia --help.", 2)
    except InputError as error:
        return _fail(str(error), 2)
    except FitError as error:
        return _fail(str(error), 3)
    except KeyboardInterrupt:
        return _fail("Stopped.", _INTERRUPTED)


def _nearest_characters(error: UnicodeError) -> tuple[str, int]:
    # Imported here, because the package's readers are too slow to load for --help.
    from abundia.io.formatting import nearest_characters

    return nearest_characters(error)


def _abandon() -> None:
    """Leave the terminal and the workers in order, before the process is ended in mid-computation."""
    from multiprocessing import active_children

    for worker in active_children():
        worker.terminate()
    if sys.stderr.isatty():
        print("\x1b[?25h", file=sys.stderr)  # shows the cursor, which a progress bar hides
    _fail("Stopped.", _INTERRUPTED)
    sys.stderr.flush()


def _fail(message: str, status: int) -> int:
    from abundia.io.formatting import printable

    lines = printable(f"abundia: {message}").split("\n")
    # In a log or a pipe, each message stays on one line, where it can be searched for.
    if sys.stderr.isatty():
        lines = [textwrap.fill(line, WIDTH, break_on_hyphens=False, break_long_words=False) for line in lines]
    print(*lines, sep="\n", file=sys.stderr)
    return status
