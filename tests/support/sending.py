"""An edge's real spool and sender, driven by hand."""

from pitlamp_edge.spool import database, records
from pitlamp_edge.spool.cursor import keep_cursors
from pitlamp_edge.spool.outbox import Outbox
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import EnrolmentFile, load_or_make_key
from pitlamp_edge.uplink.sender import Sender
from pitlamp_edge.uplink.sent_marks import SentMarks
from pitlamp_edge.uplink.settings import UplinkSettings
from tests.support.batches import CLOCK, sample


class Site:
    def __init__(self, folder, url, token):
        folder.mkdir(exist_ok=True)
        self.spool = database.connect(folder)
        keep_cursors(self.spool, ["centre"])
        self.outbox = Outbox(self.spool, "centre")
        settings = UplinkSettings(url=str(url), enrolment_token=token)
        self.centre = Centre(settings, load_or_make_key(folder), EnrolmentFile(folder, "centre"))
        self.sender = Sender("centre", self.outbox, self.centre, sent=SentMarks(folder, "centre"))

    def measure(self, value, point="p"):
        records.append(self.spool, [sample(point, value, value)], CLOCK)

    def send_all(self):
        while self.sender.send_next():
            pass
