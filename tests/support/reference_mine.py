"""What an edge logs at the simulated mine."""

from itertools import takewhile
from random import Random

from pitlamp.health.durations import HOUR
from pitlamp.times import SECOND
from pitlamp_edge.protocols.links import SERIAL_LINE
from pitlamp_edge.protocols.modbus.decoder import Decoder
from pitlamp_edge.simulators.mine_bus import traffic
from pitlamp_edge.sources.modbus.sampling import Sampling
from pitlamp_edge.sources.modbus_listener.settings import ListenerSettings
from pitlamp_edge.sources.timeline import Timeline
from pitlamp_services.demo import sites
from tests.support.batches import NOON


def mine_source(folder):
    return sites.MINE.plant(folder).edge_file["sources"][0]


def mine_samples(folder, seconds, start=NOON, seed=0):
    """With times to the microsecond, as a live port gives them."""
    settings = ListenerSettings.model_validate(mine_source(folder))
    decoder, sampling, samples = Decoder(), Sampling(settings, Timeline()), []
    for moment, frame in takewhile(lambda each: each[0] < seconds, traffic(Random(seed))):
        now = start + round(moment * SECOND)
        samples += sampling.samples(decoder.feed([(SERIAL_LINE, frame, now)]), now, 1920)
    return samples


def mine_backlog(folder, hours, end):
    """One hour again and again, as simulating the bus takes far longer than storing it."""
    hour = mine_samples(folder, 3600, end - hours * HOUR)
    return hour + [
        sample._replace(time=sample.time + number * HOUR)
        for number in range(1, hours)
        for sample in hour
        if not sample.about  # a point's first sample is no change
    ]


def in_batches(samples, size):
    """As the spool cuts them: never within the samples of one moment."""
    batches = [[]]
    for sample in samples:
        if len(batches[-1]) >= size and sample.time > batches[-1][-1].time + 1000:
            batches.append([])
        batches[-1].append(sample)
    return batches
