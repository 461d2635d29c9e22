"""The edge's file, as every command takes it."""

from pathlib import Path
from typing import Annotated

import typer

ConfigFile = Annotated[Path, typer.Argument(help="The edge's YAML file.")]
DEFAULT_FILE = Path("edge.yaml")
