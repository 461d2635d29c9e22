"""What a join code makes of the edge's file and data folder. Every step can be repeated."""

import codecs
import hashlib
import os
import ssl
import stat
from dataclasses import dataclass
from pathlib import Path

from pitlamp import documents
from pitlamp.encodings import marked_encoding
from pitlamp.errors import PitlampError
from pitlamp.join_code import JoinCode
from pitlamp.process.document_files import Folder, read_limited
from pitlamp.process.private_files import make_private_folder, sync_folder, write_private_file
from pitlamp_edge.uplink.settings import UplinkSettings
from pitlamp_edge.vpn.site_file import SiteFile, as_owner_of
from pitlamp_edge.vpn.tunnel import outside_the_tunnel
from pitlamp_edge.vpn.yaml_edits import value_of, with_entry, with_value

_PIN_PREFIX = "pinned-authority-"


@dataclass(frozen=True)
class Choices:
    vpn: bool = True
    proxy: str | None = None
    port: str | None = None
    data_dir: Path | None = None
    uplink: str | None = None


@dataclass(frozen=True)
class Joined:
    uplink: UplinkSettings
    data_dir: Path
    has_sources: bool


def enrol(code: JoinCode, file: Path, choices: Choices) -> Joined:
    """The file changes only once the centre has accepted the code."""
    before = read_limited(file, documents.MAX_BYTES) if file.exists() else b""
    content = before if before.strip() else b"version: 1\n"
    site = _parse(content, file)
    encoding = marked_encoding(content) or "utf-8"
    text = _with_basics(content.decode(encoding), site, choices)
    site = _parse(text.encode(), file)

    name = choices.uplink or _uplink_for(code, site)
    text = _with_uplink(text, site, name, code, choices, file)
    site = _parse(text.encode(), file)
    uplink = next(each for each in site.uplinks if each.name == name)

    _make_data_dir(site.data_dir)
    if code.authority:
        _save_pin(code.authority, site.data_dir)
    with outside_the_tunnel(uplink, site.data_dir):
        pass
    if (after := _encoded_like(content, text, encoding)) != before:
        _rewrite(file.resolve(), after)
    return Joined(uplink, site.data_dir, bool(value_of(text, "sources")))


def _parse(content: bytes, file: Path) -> SiteFile:
    return documents.parse_document(content, SiteFile, str(file), Folder(file.absolute().parent))


def _with_basics(text: str, site: SiteFile, choices: Choices) -> str:
    if choices.data_dir and choices.data_dir.resolve() != site.data_dir.resolve():
        if value_of(text, "data_dir") or site.data_dir.exists():
            raise PitlampError(f"this edge's data is in {site.data_dir}: leave out --data-dir")
        text = with_value(text, (), "data_dir", str(choices.data_dir.absolute()))
    if choices.port:
        sources = value_of(text, "sources")
        if not sources:
            return with_entry(text, "sources", {"port": choices.port})
        if not any(isinstance(each, dict) and each.get("port") == choices.port for each in sources):
            raise PitlampError(
                "the file has sources already: leave out --port, and edit them there"
            )
    return text


def _uplink_for(code: JoinCode, site: SiteFile) -> str:
    try:
        url = UplinkSettings.model_validate({"url": code.url, "allow_plain_http": True}).url
    except ValueError:
        raise PitlampError(f"the code's address {code.url!r:.200} is not a URL") from None
    for uplink in site.uplinks:
        if uplink.url == url:
            return uplink.name
    if any(uplink.name == "centre" for uplink in site.uplinks):
        raise PitlampError(
            f"the uplink `centre` does not lead to {url}: "
            "give --uplink centre to change it, or another name to add one"
        )
    return "centre"


def _with_uplink(
    text: str, site: SiteFile, name: str, code: JoinCode, choices: Choices, file: Path
) -> str:
    names = [uplink.name for uplink in site.uplinks]
    old = site.uplinks[names.index(name)] if name in names else None
    keys: dict[str, str | None] = {"url": code.url, "enrolment_token": code.token}
    if code.authority:
        pin, folder = site.data_dir / _pin_name(code.authority), file.absolute().parent
        keys["ca_file"] = str(pin.relative_to(folder) if pin.is_relative_to(folder) else pin)
    elif old and old.ca_file and old.ca_file.name.startswith(_PIN_PREFIX):
        keys["ca_file"] = None
    if choices.proxy:
        keys["proxy"] = choices.proxy
    keys["vpn"] = "true" if choices.vpn else "false"

    if old is None:
        text = with_entry(text, "uplinks", {"name": name})
    place = ("uplinks", [*names, name].index(name))
    for key, value in keys.items():
        text = with_value(text, place, key, value)
    return text


def _make_data_dir(folder: Path) -> None:
    """Under sudo, a new one belongs to the owner of the folder that it is made in."""
    if not folder.exists():
        make_private_folder(folder)
        if os.geteuid() == 0:
            around = folder.parent.stat()
            os.chown(folder, around.st_uid, around.st_gid, follow_symlinks=False)


def _pin_name(authority: str) -> str:
    """By its content, so that a code which fails leaves the earlier pin in place."""
    return f"{_PIN_PREFIX}{hashlib.sha256(authority.encode()).hexdigest()[:12]}.pem"


def _save_pin(authority: str, data_dir: Path) -> None:
    try:
        ssl.create_default_context(cadata=authority)
    except (ssl.SSLError, TypeError, ValueError):
        raise PitlampError("the code's authority is not a certificate") from None
    with as_owner_of(data_dir):
        write_private_file(data_dir / _pin_name(authority), authority.encode())


def _encoded_like(content: bytes, text: str, encoding: str) -> bytes:
    if content.startswith((codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        return f"\N{BYTE ORDER MARK}{text}".encode(f"{encoding}-be")
    return text.encode(encoding)


def _rewrite(file: Path, content: bytes) -> None:
    """Keeps the owner and mode. A new file is private, and belongs to its folder's owner."""
    model = (file if file.exists() else file.parent).stat()
    draft = file.with_name(f"{file.name}.joining")
    draft.unlink(missing_ok=True)
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as written:
        if os.geteuid() == 0:
            os.fchown(written.fileno(), model.st_uid, model.st_gid)
        if file.exists():
            os.fchmod(written.fileno(), stat.S_IMODE(model.st_mode))
        written.write(content)
        written.flush()
        os.fsync(written.fileno())
    draft.replace(file)
    sync_folder(file.parent)
