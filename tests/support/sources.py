"""A source, running in a thread of the test."""

import threading
import time

from pitlamp.process.document_files import Folder
from pitlamp_edge.config import EdgeConfig
from pitlamp_edge.sources.kinds import make_source
from pitlamp_edge.sources.source import Outlets
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_edge.spool.intake import Intake
from tests.support.waiting import eventually


def soon():
    """A deadline that no healthy command misses."""
    return time.monotonic() + 60


class Running:
    def __init__(self, folder, source, intake=None):
        """`source` is its entry in the edge's file, whose paths start at `folder`."""
        document = {"version": 1, "sources": [source]}
        self.settings = EdgeConfig.model_validate(document, context=Folder(folder)).sources[0]
        self.intake, self.samples = intake or Intake(), []
        self.intake.observe(self.samples.extend)
        outlets = Outlets(Timeline(), self.intake, folder / "source")
        self.source = make_source(self.settings, outlets)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self.source.run, args=(self._stop,), daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    def stop(self):
        self._stop.set()
        self._thread.join(60)
        assert not self._thread.is_alive()

    def history(self, asset, point):
        return [s for s in self.samples if (s.asset, s.point) == (asset, point)]

    def latest(self, asset, point):
        """Its value and quality."""
        history = self.history(asset, point)
        return (history[-1].value, history[-1].quality.label) if history else None

    def reads(self, asset, point, value, quality="good"):
        def has_come():
            assert self._thread.is_alive()
            return self.latest(asset, point) == (value, quality)

        eventually(has_come)

    def point(self, unit, name):
        return next(each for each in self.settings.asset(unit).points if each.name == name)
