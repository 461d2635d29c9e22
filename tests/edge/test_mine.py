from itertools import takewhile
from random import Random

from pitlamp_edge.simulators.mine_bus import traffic
from tests.support.frames import reads_by_brute_force


def test_a_minute_of_the_mine_is_like_the_real_site():
    frames = [frame for _, frame in takewhile(lambda item: item[0] < 60, traffic(Random(1)))]
    real_requests = ["0103000000104406", "0203000000104435", "1003000000570775", "100300800054469c"]

    assert len(frames) == 2 * 600
    assert set(map(bytes.fromhex, real_requests)) <= set(frames)

    shearer = [values for unit, _, _, values in reads_by_brute_force(b"".join(frames)) if unit == 1]
    assert len(shearer) == 55
    assert all(3200 < values[4] < 3400 and 2000 < values[5] < 2600 for values in shearer)
