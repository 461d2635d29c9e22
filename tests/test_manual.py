"""The manual's links lead somewhere, and its commands are ones that `pitlamp` has."""

import importlib
import re
import shlex
import subprocess

import pytest
import typer

from pitlamp.cli import _SUBCOMMANDS
from tests.support.needs import ROOT, tool

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
CODE_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
# Only where a command can start, as `pitlamp` also names a user, a database and a folder.
CALL = re.compile(r"(?:^|&& |sudo |-T \w+ |/bin/)pitlamp ([a-z][^|&<>\n]*)", re.MULTILINE)
SIGNED_TEXT = "pitlamp key change"  # part of the sync protocol, and no command

every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return CODE_BLOCK.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(link, page):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def calls(page):
    """The arguments of each command in a shell block, or between backticks."""
    scripts = [code for language, code in CODE_BLOCK.findall(page.read_text()) if language == "sh"]
    scripts += re.findall(r"`([^`]+)`", prose(page))
    for script in scripts:
        if not script.startswith(SIGNED_TEXT):
            yield from CALL.findall(script.replace("\\\n", " "))


def unknown_words(call):
    name, *words = shlex.split(call, comments=True)
    if name not in _SUBCOMMANDS:
        return [name]
    command = typer.main.get_command(importlib.import_module(_SUBCOMMANDS[name].module).app)
    while hasattr(command, "commands") and words and not words[0].startswith("-"):
        name = words.pop(0)
        if name not in command.commands:
            return [name]
        command = command.commands[name]
    flags = {flag for option in command.params for flag in option.opts + option.secondary_opts}
    given = [word.partition("=")[0] for word in words if re.match(r"--?[A-Za-z]", word)]
    return [flag for flag in given if flag not in {*flags, "--help"}]


@every_page
def test_links_lead_somewhere(page):
    links = [link for link in re.findall(r"\]\(([^)]+)\)", prose(page)) if "://" not in link]
    assert [link for link in links if not leads_somewhere(link, page)] == []


@every_page
def test_commands_and_flags_exist(page):
    assert {call: unknown for call in calls(page) if (unknown := unknown_words(call))} == {}


def test_wrong_commands_and_flags_are_noticed(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```sh\nsudo pitlamp edge rn\npitlamp export \\\n --sight A\n```\n`pitlamp go`")
    assert [unknown_words(call) for call in calls(page)] == [["rn"], ["--sight"], ["go"]]


def test_pages_that_the_repository_mentions_exist():
    if not (ROOT / ".git").exists():
        pytest.skip("this copy is no git repository")
    search = [tool("git"), "grep", "-Ioh", "-E", r"docs/[a-z/-]+\.(md|png)(#[a-z0-9-]+)?"]
    mentions = set(subprocess.check_output(search, cwd=ROOT, text=True).split())
    assert [each for each in mentions if not leads_somewhere(each, ROOT / "README.md")] == []
