"""`pitlamp admin certificate`: a proxy gets a certificate, and never the authority's key."""

from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

import typer

from pitlamp.errors import PitlampError
from pitlamp.process.private_files import make_private_folder, write_private_file
from pitlamp_services.database import operator_database
from pitlamp_services.rotation import authorities
from pitlamp_services.settings import DataDir, load_settings


def issue_for_proxy(
    folder: Annotated[Path, typer.Argument(help="Gets server.pem and authority.pem.")],
    data_dir: DataDir = None,
) -> None:
    """Issue a key and certificate for PITLAMP_PUBLIC_URL from the centre's own authority."""
    settings = load_settings(data_dir)
    host = urlsplit(settings.public_url or "").hostname
    if not host:
        raise PitlampError("set PITLAMP_PUBLIC_URL: the certificate is for its host")
    if folder.resolve() == settings.data_dir / "tls":
        raise PitlampError(f"{folder} may hold an authority's key; choose another folder")

    with operator_database(data_dir, create=True) as db:
        authorities.ensure(db, settings)
        bundle = authorities.signing(db).issue([host])
        trusted = "".join(each.certificate for each in authorities.trusted(db))

    make_private_folder(folder)
    write_private_file(folder / "server.pem", bundle)
    write_private_file(folder / "authority.pem", trusted.encode())
    print(f"{folder / 'server.pem'} is for {host}")
