"""A port or a network stream, as a capture that never ends."""

from collections.abc import Iterator
from contextlib import closing

from pydantic import ValidationError

from pitlamp.errors import PitlampError, first_problem
from pitlamp.process.logs import log_to_stderr
from pitlamp_edge.captures.capture import Capture, Clock, Hints
from pitlamp_edge.ports.opening import open_port
from pitlamp_edge.ports.port import PortError
from pitlamp_edge.ports.settings import PortSettings
from pitlamp_edge.protocols.links import Chunks

_READ_SECONDS = 0.3


def listen(name: str, hints: Hints) -> Capture:
    try:
        settings = PortSettings.model_validate(
            {"port": name, "baud": hints.baud or "auto", "parity": "auto"}
        )
        port = open_port(settings)
    except PortError as error:
        raise PitlampError(f"cannot listen to {name}: {error}") from None
    except ValidationError as error:
        raise PitlampError(first_problem(error)) from None
    notes: list[str] = []

    def batches() -> Iterator[Chunks]:
        try:
            with closing(port):
                while True:
                    yield port.read(_READ_SECONDS)
        except PortError as error:
            notes.append(f"the stream ended: {error}")
        except KeyboardInterrupt:
            return

    log_to_stderr()  # for the baud rate, once it is found
    cause = "nothing on it passed the CRC"
    return Capture("a live stream", Clock.DATED, batches(), notes, cause, port.now)
