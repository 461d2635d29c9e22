import codecs

import pytest

from pitlamp.documents import parse_document
from pitlamp.errors import PitlampError
from pitlamp.profiles.assets import SiteConfig
from pitlamp.profiles.profile import Profile

CLEAN = """\
version: 1
points:
  - name: Température
    address: 16
    scale: 0.1
    unit: °C
"""


def parse(text):
    return parse_document(text if isinstance(text, bytes) else text.encode(), Profile, "pump.yaml")


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "  \n\n"),
        "---\n# the pump\n" + CLEAN.rstrip(),
        CLEAN.replace(" ", "\N{NO-BREAK SPACE}"),
        CLEAN.replace("16", "0x10"),
        CLEAN.replace("16", "016"),
        CLEAN.replace("0.1", "1e-1"),
        CLEAN.replace("version: 1", "version: '1'"),
        CLEAN + "    deadband:\n",
    ],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(content):
    assert parse(content) == parse(CLEAN)


@pytest.mark.parametrize("name", ["no", "on", "1.10", "2024-01-01"])
def test_names_stay_text(name):
    assert parse(CLEAN.replace("Température", name)).points[0].name == name


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file is empty"),
        ("- 1", "line 1: expected `key: value` lines"),
        (CLEAN.replace("version: 1", "version: 2"), "line 1: version"),
        (CLEAN.replace("address", "adress"), r"line 4: .*did you mean 'address'"),
        (CLEAN.replace("16", "70000"), r"line 4: points\[0\].address: .*65535"),
        (CLEAN.replace("0.1", "0,1"), r"line 5: points\[0\].scale: .*found '0,1'"),
        (CLEAN.replace("0.1", "0"), "scale of 0"),
        (CLEAN.replace("0.1", "nan"), "line 5: .*finite"),
        (CLEAN.replace("    scale", "\tscale"), "line 5: .*not tabs"),
        (CLEAN + "    range: [1]\n", r"line 7: points\[0\].range\[1\]: Field required"),
        (CLEAN + "    scale: 10\n", "line 7: 'scale' is given twice"),
        (CLEAN + "  - {name: Température, address: 1}", "'Température' is used twice"),
        (CLEAN.replace("Température", "hr.4"), "line 3: .*reserved"),
        (CLEAN.replace("16", "65535") + "    type: int32", "past the last register"),
        (CLEAN.encode("cp1252"), "line 3: .*save the file as UTF-8"),
        (CLEAN.encode("utf-16-le").replace(b"\xe9", b"e").replace(b"\xb0", b"o"), "as UTF-8"),
        ("a: " + "[" * 100_000, "nesting depth"),
        ("a: &a [*a]", "32 levels"),
        ("#" * 9_000_000, "larger than 8,388,608 bytes"),
    ],
    ids=lambda value: str(value)[:40],
)
def test_a_mistake_is_reported_with_file_line_and_cause(content, message):
    with pytest.raises(PitlampError, match=message) as raised:
        parse(content)
    assert str(raised.value).startswith("pump.yaml")


def test_aliases_cannot_expand_without_end():
    lines = ["a0: &a0 x", *(f"a{n}: &a{n} [{f'*a{n - 1}, ' * 10}]" for n in range(1, 12))]
    with pytest.raises(PitlampError, match="expands to more than"):
        parse("\n".join(lines))


def test_a_site_has_a_limit_of_assets():
    content = b"version: 1\nassets:\n" + b"- unit: 1\n" * 10_001
    with pytest.raises(PitlampError, match=r"line 2: assets: .*at most 10000"):
        parse_document(content, SiteConfig, "site.yaml")
