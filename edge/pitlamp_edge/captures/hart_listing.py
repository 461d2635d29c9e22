"""`pitlamp decode`, for the link between a WirelessHART radio and its sensor board."""

import sys
from collections import Counter

from pitlamp_edge.captures.capture import Capture
from pitlamp_edge.captures.dating import Span
from pitlamp_edge.captures.outputs.hart_frames import FrameCsvRows, FrameJsonLines, FrameTable
from pitlamp_edge.captures.summary import Progress, print_first_notes
from pitlamp_edge.protocols.hart_sensor.sniffer import Sniffer


def list_frames(capture: Capture, span: Span, *, jsonl: bool, csv: bool) -> None:
    writer = (FrameJsonLines if jsonl else FrameCsvRows if csv else FrameTable)(capture.clock)
    sniffer, counts, output = Sniffer(), Counter[str](), sys.stdout.buffer
    progress = Progress("frames", is_shown=not sys.stdout.isatty())

    output.write(writer.start())
    for chunks in capture.batches:
        frames = sniffer.feed(chunks)
        counts.update(
            "replies" if each.frame.is_reply else "repeats" if each.is_repeat else "requests"
            for each in frames
        )
        chosen = (f for f in frames if f.time is None or span.start <= f.time < span.end)
        output.write(writer.write(chosen))
        output.flush()
        progress.reached(counts.total())
    sniffer.finish()

    print_first_notes(capture)
    kinds = ", ".join(f"{counts[kind]:,} {kind}" for kind in ("requests", "repeats", "replies"))
    print(
        f"Read as {capture.kind} of a WirelessHART sensor board: "
        f"{counts.total():,} frames ({kinds}); {sniffer.noise_bytes:,} bytes of noise",
        file=sys.stderr,
    )
