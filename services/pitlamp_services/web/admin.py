"""`pitlamp admin ca`."""

import sys

from pitlamp_services.settings import DataDir, load_settings


def show_authority(data_dir: DataDir = None) -> None:
    """Print the certificate of the server's own authority, for browsers, edges and scripts."""
    from pitlamp_services.web.certificates import Authority  # slow to import, and seldom needed

    authority = Authority(load_settings(data_dir).data_dir)
    print(f"SHA-256 fingerprint: {authority.fingerprint}", file=sys.stderr)
    print(authority.pem, end="")
