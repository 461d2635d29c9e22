"""`make faults`."""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from tests.faults.campaign import clock
from tests.faults.campaign.disk import enter_own_mount_namespace
from tests.faults.campaign.running import campaign_in
from tests.faults.campaign.table import FAKETIME, KINDS, MOUNTS, drawn

_FAULTS_A_CHECKPOINT = 100


def arguments():
    parser = argparse.ArgumentParser(prog="make faults")
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    names = [kind.name for kind in KINDS]
    parser.add_argument("--only", nargs="+", choices=names, default=names, metavar="KIND")
    parser.add_argument("--without", nargs="+", choices=names, default=[], metavar="KIND")
    return parser.parse_args()


def run(folder, kinds, faults, seed):
    with campaign_in(folder, seed, {kind.needs for kind in kinds}) as campaign:
        plan, began = drawn(kinds, faults, campaign.random), time.monotonic()
        for first in range(0, faults, _FAULTS_A_CHECKPOINT):
            campaign.suffer(plan[first : first + _FAULTS_A_CHECKPOINT])
            frames = sum(len(judge.counts) for judge in campaign.checkpoint())
            done, elapsed = campaign.struck.total(), time.monotonic() - began
            print(f"{done} of {faults} faults in {elapsed:.0f} s: {frames} frames are right")
        report(campaign, campaign.finish())


def report(campaign, judges):
    for name, count in campaign.struck.most_common():
        print(f"{count:6} {name}")
    frames = sum(len(judge.counts) for judge in judges)
    alarms = sum(len(alarms) for judge in judges for alarms in judge.alarms.values())
    gaps = sum(len(judge.gaps) for judge in judges)
    print(f"{frames} frames and {alarms} alarms agree with the truth; {gaps} gaps are recorded")
    for service in campaign.services:
        for last_words in service.own_exits:
            print(f"{service.log.stem} ended by itself, and was started again: {last_words}")
    if costs := [cost for judge in judges for cost in judge.kill_costs()]:
        print(
            f"{len(costs)} kills of an edge cost a median of {statistics.median(costs):.2f} s"
            f" of data, and at most {max(costs):.2f} s"
        )


def provide_for(kinds):
    for need, is_met in {MOUNTS: os.geteuid() == 0, FAKETIME: clock.LIBRARY}.items():
        if not is_met and (names := [kind.name for kind in kinds if kind.needs == need]):
            sys.exit(f"Some faults need {need}. Leave them out: --without {' '.join(names)}")
    if any(kind.needs == MOUNTS for kind in kinds):
        enter_own_mount_namespace(sys.orig_argv)


def main():
    options = arguments()
    sys.stdout.reconfigure(line_buffering=True)
    kinds = [kind for kind in KINDS if kind.name in {*options.only} - {*options.without}]
    provide_for(kinds)
    folder = Path(tempfile.mkdtemp(prefix="pitlamp-faults-"))
    print(f"Seed {options.seed}. Each fault is noted in {folder}/faults.log")
    try:
        run(folder, kinds, options.faults, options.seed)
    except AssertionError as error:
        sys.exit(f"{error}\nFAILED. Logs and data are kept in {folder}")
    shutil.rmtree(folder)


main()
