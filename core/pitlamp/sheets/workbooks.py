"""XLSX, XLS and ODS, read in a process of their own.

A few hundred bytes can stand for gigabytes of cells, in more ways than a look at the file can rule
out, and the reading library ends its whole process when memory runs out.
"""

import json
import subprocess
import sys

from pitlamp.errors import PitlampError
from pitlamp.sheets.separated import Rows

_MAGICS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def is_a_workbook(content: bytes) -> bool:
    return content.startswith(_MAGICS)


def worksheets_in(content: bytes) -> list[tuple[str, Rows]]:
    """Each after its name."""
    from pitlamp.sheets import workbook_reader  # its library is of no use for CSV

    command = [sys.executable, "-P", workbook_reader.__file__]
    done = subprocess.run(command, input=content, capture_output=True)
    if done.returncode == workbook_reader.UNREADABLE:
        raise PitlampError(f"the workbook cannot be read: {json.loads(done.stdout)}")
    if done.returncode:
        raise PitlampError(
            f"the workbook is damaged, or needs more than {workbook_reader.LIMITS}: "
            "clear the cells beyond its table, or save that as CSV"
        )
    return [(name, list(map(tuple, rows))) for name, rows in json.loads(done.stdout)]
