"""What all subcommands share."""

import signal
import sys
import threading
from collections.abc import Iterable

import typer

from pitlamp.terminal import printable


def command_group(summary: str | None = None) -> typer.Typer:
    return typer.Typer(
        help=summary,
        add_completion=False,
        no_args_is_help=summary is not None,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )


def print_notes(notes: Iterable[str]) -> None:
    """What was assumed or left out goes to standard error, apart from the result."""
    for note in notes:
        print(f"Note: {printable(note)}", file=sys.stderr)


def stop_requests() -> threading.Event:
    """An event that Ctrl-C, SIGTERM and a closed terminal set."""
    requested = threading.Event()

    def request(*_: object) -> None:
        # The handler may interrupt `requested.wait` while that holds the event's lock.
        threading.Thread(target=requested.set).start()

    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # nohup
            signal.signal(number, request)
    return requested
