"""`pitlamp admin certificate`: a proxy gets a certificate, and never the authority's key."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.private_files import make_private_folder, write_private_file
from pitlamp_services.settings import DataDir, load_settings


def issue_for_proxy(
    folder: Annotated[Path, typer.Argument(help="Gets server.pem and authority.pem.")],
    data_dir: DataDir = None,
) -> None:
    """Issue a key and certificate for PITLAMP_PUBLIC_URL from the server's own authority."""
    from pitlamp_services.web.certificates import Authority  # slow to import, and seldom needed

    settings = load_settings(data_dir)
    host = urlsplit(settings.public_url or "").hostname
    if not host:
        raise PitlampError("set PITLAMP_PUBLIC_URL: the certificate is for its host")
    if folder.resolve() == settings.data_dir / "tls":
        raise PitlampError(f"{folder} holds the authority's key; choose another folder")

    authority = Authority(settings.data_dir)
    issued = authority.issue([host])
    bundle = issued.read_bytes()
    issued.unlink()  # left there, it would say that this server does its own TLS

    make_private_folder(folder)
    for name, content in (("server.pem", bundle), ("authority.pem", authority.pem.encode())):
        write_private_file(folder / name, content)
    print(f"{folder / 'server.pem'} is for {host}")
