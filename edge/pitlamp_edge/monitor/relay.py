"""Sends what is in the window once a second, until the centre says that nobody watches."""

import logging
import threading

from pitlamp.errors import PitlampError
from pitlamp.orders import LiveExchanges
from pitlamp_edge.monitor.exchanges import exchange_of
from pitlamp_edge.monitor.window import Window
from pitlamp_edge.uplink.centre import Centre

log = logging.getLogger(__name__)

_PACE_SECONDS = 1.0
_REFUSAL = LiveExchanges(refusal="this edge's own file says local_only")


class Relay:
    def __init__(self, centre: Centre, window: Window, *, is_local_only: bool) -> None:
        self._centre = centre
        self._window = window
        self._is_local_only = is_local_only
        self._is_wanted = False

    def acknowledged(self, is_watched: bool) -> None:
        self._is_wanted = is_watched

    def run(self, stop: threading.Event) -> None:
        while not stop.wait(_PACE_SECONDS):
            if not self._is_wanted:
                continue
            try:
                if self._is_local_only:
                    self._centre.show(_REFUSAL)
                else:
                    self._relay(stop)
            except (OSError, PitlampError, ValueError) as error:
                log.warning("the live monitor has stopped: %s", error)
            self._is_wanted = False

    def _relay(self, stop: threading.Event) -> None:
        self._window.open()
        try:
            while self._centre.show(self._newest()).is_watched and not stop.wait(_PACE_SECONDS):
                pass
        finally:
            self._window.shut()

    def _newest(self) -> LiveExchanges:
        heard, skipped = self._window.take()
        return LiveExchanges(exchanges=list(map(exchange_of, heard)), skipped=skipped)
