"""What windows remember stays bounded, however the input chatters or the clock jumps."""

from random import Random

import pytest

from pitlamp.health.conditions import Memory, TimeSpent, Unusual
from pitlamp.health.durations import DAY, HOUR
from pitlamp.times import SECOND


def test_hours_of_chatter_are_remembered_in_little_room_and_add_up():
    condition, memory, random = TimeSpent(of="A", within="2h", above="30min"), Memory(), Random(1)
    seconds, wrong = [], 0
    for second in range(4 * 3600):
        is_on = random.random() < (0.4 if second < 2.5 * 3600 else 0.05)
        holds = condition.judge(memory, second * SECOND, float(is_on)).holds
        if abs((truth := sum(seconds[-7200:])) - 1800) > 7200 / 500:
            wrong += holds != (truth > 1800)
        seconds.append(is_on)
        assert len(memory.times) < 2500
    assert wrong == 0


@pytest.mark.parametrize("offset", [0, 1, HOUR // 2])
def test_a_long_sleep_leaves_what_waking_every_period_would(offset):
    condition, end = Unusual(of="A"), 40 * DAY + offset

    def after(next_time):
        memory, now, steps = Memory(), 0, 0
        while now is not None and now < end:
            now, steps = next_time(now, condition.judge(memory, now, 7.0)), steps + 1
        condition.judge(memory, end, 9.0)
        return memory, condition.judge(memory, 40 * DAY + HOUR, 9.0), steps

    slept, verdict, steps = after(lambda _, verdict: verdict.ask_again_at)
    assert (slept, verdict) == after(lambda now, _: now + HOUR)[:2]
    assert verdict.holds and steps == 673
    assert slept.times[-3:-1] == [40 * DAY, 40 * DAY + HOUR]
