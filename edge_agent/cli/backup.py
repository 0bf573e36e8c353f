from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from edge_agent.cli.options import AsJson, ConfigFile
from edge_agent.cli.printing import print_json
from edge_agent.errors import InputError


def command(
    config_file: ConfigFile,
    target: Annotated[Path | None, Argument(metavar="[FILE]", help="The file, or a folder for it.")] = None,
    out: Annotated[Path | None, Option("--out", "-o", metavar="FILE", help="The same, as an option.")] = None,
    as_json: AsJson = False,
) -> None:
    """Copy the state to one file, whether the agent runs or not.

    To restore it, put it in an empty state folder under the name state.db.
    """
    from edge_agent.config import load_config
    from edge_agent.store.backup import backup

    if target and out:
        raise InputError("Name the backup once: either as FILE or with --out.")
    config = load_config(config_file)
    written = backup(config.state_dir, target or out or Path(), config.name)
    size = written.stat().st_size
    if as_json:
        print_json({"file": str(written), "bytes": size})
    else:
        print(f"Copied the state to {written} ({size / 1e6:.1f} MB).")
