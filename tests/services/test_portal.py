import re
from pathlib import Path

import pytest

from pitlamp.health.rules import BUILT_IN
from pitlamp.profiles.profile import shipped_names, shipped_profile
from pitlamp_services import portal
from pitlamp_services.portal import live
from pitlamp_services.portal.languages import catalogues
from pitlamp_services.settings import Settings
from tests.support.fleet import stocked_site
from tests.support.waiting import eventually


@pytest.fixture
def settings(tmp_path):
    (tmp_path / "logo.svg").write_text("<svg>ours</svg>")
    (tmp_path / "cy").mkdir()
    (tmp_path / "cy/ours.po").write_text('msgid "Sign out"\nmsgstr "<Allgofnodi>"')
    (tmp_path / "zz").mkdir()
    (tmp_path / "zz/ours.po").write_text('msgid "Sign out"\nmsgstr "Zz out"')
    return Settings(
        brand_name="Acme & Co",
        brand_logo=tmp_path / "logo.svg",
        colour_red="#cc0033",
        locales=tmp_path,
    )


def test_name_logo_colours_and_languages_are_settings(admin):
    html = admin.http.get("/", headers={"Accept-Language": "xx, cy-GB;q=0.9"}).text
    assert "· Acme &amp; Co</title>" in html
    assert "&lt;Allgofnodi&gt;" in html
    assert admin.http.get("/static/logo").text == "<svg>ours</svg>"
    assert admin.http.get("/static/brand.css").text == ":root {--red: #cc0033;}"


def test_german_has_every_text_of_the_pages_and_the_shipped_rules():
    pages = "".join(path.read_text() for path in Path(portal.__file__).parent.glob("templates/*"))
    texts = {match[2] for match in re.finditer(r"""\b_\((["'])(.+?)\1""", pages)}
    rules = [*BUILT_IN, *(rule for name in shipped_names() for rule in shipped_profile(name).rules)]
    texts |= {text for rule in rules for text in (rule.code, rule.explanation, rule.advice)}

    german = catalogues()["de"]
    assert texts - german.keys() == set()
    for english, translated in german.items():
        assert set(re.findall(r"{\w+}", english)) == set(re.findall(r"{\w+}", translated)), english


def test_the_fleet_is_worst_first_and_can_be_searched_and_paged(db, admin):
    for name, light in {"Pit": "green", "Quarry": "red", "Wharf": "amber"}.items():
        site = stocked_site(db, "Coal Ltd", name)
        db.execute("INSERT INTO lights VALUES (%s, now(), %s, '')", [site.asset_id, light])

    def names(**wanted):
        fleet = admin.get("/fleet", **wanted)
        return [row["site"]["name"] for row in fleet["sites"]], fleet["next_offset"]

    assert names(limit=2) == (["Quarry", "Wharf"], 2)
    assert names(offset=2) == (["Pit"], None)
    assert names(search="coal WH") == (["Wharf"], None)
    assert [site["name"] for site in admin.get("/sites", offset=1, limit=1)] == ["Quarry"]


def test_times_are_in_the_sites_zone(db, admin):
    site = stocked_site(db, "Coal Ltd", "Pit")
    for zone in ("../../etc", "localtime", "Factory"):
        assert admin.call("PATCH", "/sites/1", zone=zone).status_code == 422
    admin.send("PATCH", "/sites/1", zone="Europe/London")
    assert "2026-05-28 21:26:41 BST" in admin.http.get(f"/assets/{site.asset_id}").text


def test_a_users_live_pages_are_limited_and_a_closed_one_makes_room(people, admin, monkeypatch):
    def status_for(person):
        with person.http.stream("GET", "/sites/1/live") as stream:
            return stream.status_code

    monkeypatch.setattr(live, "MOST_FOR_ONE_USER", 1)
    with admin.http.stream("GET", "/live") as first:
        lines = first.iter_lines()
        next(lines)
        assert (status_for(admin), status_for(people.signed_in())) == (429, 200)
    eventually(lambda: status_for(admin) == 200)


def test_a_language_without_known_formats_has_english_ones(db, admin):
    stocked_site(db, "Coal Ltd", "Pit")
    for path in ("/sites", "/assets/1", "/sites/1/report", "/account"):
        assert "Zz out" in admin.http.get(path, headers={"Accept-Language": "zz"}).text, path
