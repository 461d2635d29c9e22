"""`pitlamp evidence`."""

from pathlib import Path
from typing import Annotated

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.commands import command_group
from pitlamp.times import to_iso
from pitlamp_edge.evidence import verifying

app = command_group("Check warranty evidence. `pitlamp admin evidence export` makes it.")


@app.callback()
def _stay_a_group() -> None:
    """Without a callback, a lone command would lose its name."""


@app.command()
def verify(
    bundle: Annotated[Path, typer.Argument(exists=True, dir_okay=False)],
    key: Annotated[
        str | None, typer.Option(help="The centre's thumbprint, from `admin evidence key`.")
    ] = None,
) -> None:
    """Check the signatures, hashes and chain, and work the report out again. Needs no network."""
    verdict = verifying.verify(bundle, key)
    for problem in verdict.problems:
        print(problem)
    if verdict.problems or verdict.report is None:
        raise PitlampError(f"{bundle} does not pass the check")

    report, basis = verdict.report, verdict.report.basis
    print("Every file is as it was signed, and the report follows from the samples")
    print(f"asset     {basis.asset!r} at {basis.site!r}")
    print(f"period    {to_iso(basis.start)} to {to_iso(basis.end)}")
    print(
        f"segments  {verdict.segments:,} signed by the edge, "
        f"{verdict.anchored_segments:,} of them fixed by a head that the centre had received"
    )
    print(f"key       {verdict.signer}")
    if report.without_raw_frames:
        print("Some of the period has no raw frames: report.txt says when, and why.")
    if key is None:
        print(
            "Without --key, anybody could have signed this: "
            "ask the centre for its thumbprint, from `pitlamp admin evidence key`."
        )
