"""Child processes that cannot outlive their parent, even one killed with -9."""

import shutil
import signal
from collections.abc import Sequence

from pitlamp.errors import PitlampError


def tethered(
    command: Sequence[str], parting: signal.Signals, setpriv_options: Sequence[str] = ()
) -> list[str]:
    """`command`, made to get `parting` when the thread that starts it ends."""
    setpriv = shutil.which("setpriv")
    if setpriv is None:
        raise PitlampError("`setpriv` is not on the PATH: install the util-linux package")
    return [setpriv, *setpriv_options, f"--pdeathsig={parting.name}", "--", *command]
