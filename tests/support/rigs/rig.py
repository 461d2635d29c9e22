"""What the suite for every source needs of each kind's simulated equipment."""

import yaml


class Rig:
    """One asset, `Machine`, with a point `Level` and, if it can be written, `Set point`.

    Each module of this folder is named after a kind, and has a subclass `Equipment`.
    """

    unit = 1
    can_be_written = False
    source = None
    """Its entry in the edge's file."""

    def __init__(self, folder):
        self.folder = folder

    def assets(self, *points):
        (self.folder / "machine.yaml").write_text(yaml.safe_dump({"version": 1, "points": points}))
        return [{"unit": self.unit, "name": "Machine", "profile": "machine.yaml"}]

    def set_level(self, value):
        """A whole number below 1,000. It holds until the next, also through unplugging."""
        raise NotImplementedError

    def set_point(self):
        """What the equipment has been given."""
        raise NotImplementedError

    def unplug(self):
        raise NotImplementedError

    def plug_in(self):
        raise NotImplementedError

    def close(self):
        raise NotImplementedError
