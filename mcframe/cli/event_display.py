"""`mcframe display`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mcframe
from mcframe.cli import arguments as arg
from mcframe.cli.display import print_text
from mcframe.errors import ConfigError


def display(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="An output file, or a config.", readable=False)],
    event_ids: Annotated[
        list[int] | None,
        typer.Argument(metavar="[EVENT_ID]...", help="Default: a file's first few with hits; none for a config."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .png, .pdf or .svg. Default: NAME-display.png."),
    ] = None,
    overrides: arg.Set = None,
    allow_python: arg.AllowPython = False,
    config_dir: arg.ConfigDir = None,
    inputs: arg.Input = None,
    force: arg.Force = False,
    quiet: arg.Quiet = False,
) -> None:
    """Draw an apparatus, with the tracks and hits of some events."""
    from mcframe.io.hdf5 import is_output_file

    output, ids = output or Path(f"{file.stem}-display.png"), event_ids or ()
    places: dict[str, Any] = {"config_dir": config_dir, "input": inputs or ()}
    if not is_output_file(file):
        mcframe.display(mcframe.Pipeline(file, set=overrides or (), **places), *ids, output=output, force=force)
    elif overrides:
        raise ConfigError("a file's events follow from its own config", "Display the config.", place="--set")
    else:
        mcframe.open(file).display(*ids, output=output, force=force, allow_python=allow_python, **places)
    if not quiet:
        print_text(f"wrote {output}")
