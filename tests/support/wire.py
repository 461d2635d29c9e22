"""A pseudo-terminal that stands for a serial adapter."""

import os
import select
import tty


class Wire:
    def __init__(self, link):
        self.link = link
        self.plug_in()

    def plug_in(self):
        self.far_end, self.port = os.openpty()
        tty.setraw(self.port)
        self.link.symlink_to(os.ttyname(self.port))

    def unplug(self):
        if self.link.is_symlink():
            self.link.unlink()
            os.close(self.far_end)
            os.close(self.port)

    def send(self, data):
        while data:
            data = data[os.write(self.far_end, data) :]

    def transmitted(self):
        """What has been sent from the port's side."""
        return os.read(self.far_end, 4096) if select.select([self.far_end], [], [], 0)[0] else b""
