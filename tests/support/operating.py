"""An operator's commands in this process, and an edge's file for them to work on."""

import yaml
from typer.testing import CliRunner

from pitlamp_edge.config import load_config
from pitlamp_edge.uplink.centre import Centre
from pitlamp_edge.uplink.identity import EnrolmentFile, load_or_make_key
from pitlamp_services import admin


def run_admin(database_url, *arguments, **options):
    """Raises the PitlampError that the command line would print."""
    env = {"PITLAMP_DATABASE_URL": database_url}
    arguments = list(map(str, arguments))
    result = CliRunner().invoke(admin.app, arguments, env=env, catch_exceptions=False, **options)
    assert result.exit_code == 0, result.output
    return result


def edge_file(folder, *uplinks, **more):
    file = folder / "edge.yaml"
    config = {"version": 1, "data_dir": "edge", "sources": [{"port": "port"}]}
    file.write_text(yaml.safe_dump(config | {"uplinks": list(uplinks)} | more))
    file.chmod(0o600)
    (folder / "edge").mkdir(mode=0o700, exist_ok=True)
    return file


def centres_of(file):
    """As a newly started agent has them."""
    config = load_config(file)
    key = load_or_make_key(config.data_dir)
    return [Centre(each, key, EnrolmentFile(config.data_dir, each.name)) for each in config.uplinks]
