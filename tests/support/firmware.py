"""The firmware, built by its own Makefile into firmware/build."""

import fcntl
import subprocess

from tests.support import needs

FIRMWARE = needs.ROOT / "firmware"


def built(name):
    """Such as `test_frames`, `libcore.so` or `tap.elf`."""
    make, target = needs.tool("make"), FIRMWARE / "build" / name
    needs.tool("arm-none-eabi-gcc" if target.suffix in (".elf", ".bin", ".a") else "cc")
    target.parent.mkdir(exist_ok=True)
    with (target.parent / "lock").open("w") as lock:  # tests run side by side
        fcntl.flock(lock, fcntl.LOCK_EX)
        done = subprocess.run(
            [make, "-C", FIRMWARE, f"build/{name}"], capture_output=True, text=True
        )
    assert done.returncode == 0, done.stderr
    return target
