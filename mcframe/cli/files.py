"""The commands that look at an output file. Each calls the method of its name of `mcframe.Result`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import mcframe
from mcframe.cli import arguments as arg
from mcframe.cli import display


def info(file: arg.File, as_json: arg.Json = False) -> None:
    """Show what an output file holds and how it was made."""
    (display.print_json if as_json else display.print_info)(mcframe.open(file).info())


def plot(
    file: arg.File,
    quantities: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[WHAT]...",
            help="Columns, fields like muons.pt, formulas, 'Y vs X', stored histograms or 'A / B'. Default: all. "
            "More .h5 files are drawn too, with their ratios to FILE.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="FILE", help="A .png, .pdf or .svg. Default: FILE's name with .png."),
    ] = None,
    where: Annotated[str | None, typer.Option(metavar="CONDITION", help="Count only what passes it.")] = None,
    weight: Annotated[
        str | None, typer.Option(metavar="FORMULA", help="Default: the events' or particles'; 1 ignores that.")
    ] = None,
    bins: Annotated[int | None, typer.Option(metavar="N", help="Default: chosen from the values.")] = None,
    ends: Annotated[
        tuple[str, str] | None, typer.Option("--range", metavar="LOW HIGH", help="Of x. Default: all but outliers.")
    ] = None,
    log_x: Annotated[bool | None, typer.Option("--log-x/--linear-x", help="Default: chosen from the values.")] = None,
    log_y: Annotated[bool | None, typer.Option("--log-y/--linear-y", help="The same for the counts.")] = None,
    by: Annotated[
        str | None, typer.Option(metavar="LABEL", help="A histogram for each of its values, like process.")
    ] = None,
    stack: Annotated[bool, typer.Option("--stack", help="Stack the histograms of --by, or of the files.")] = False,
    data: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="A run, or counts as in a .spe: points, with their ratio to the rest."),
    ] = None,
    efficiency: Annotated[
        str | None, typer.Option(metavar="CONDITION", help="Draw the fraction that passes it.")
    ] = None,
    normalise: Annotated[
        bool, typer.Option("--normalise", help="Scale to a sum of 1; for 'Y vs X', in each bin of X.")
    ] = False,
    force: arg.Force = False,
    quiet: arg.Quiet = False,
) -> None:
    """Draw histograms of a file's columns, or of formulas of them."""
    result, output = mcframe.open(file), output or Path(f"{file.stem}.png")
    choices: dict[str, Any] = {"where": where, "weight": weight, "bins": bins, "range": ends}
    choices |= {"by": by, "stack": stack, "data": data, "efficiency": efficiency, "normalise": normalise}
    others = [text for text in quantities or () if text.lower().endswith((".h5", ".hdf5")) and text not in result]
    asked = [text for text in quantities or () if text not in others]
    result.plot(*asked, **choices, others=others, log_x=log_x, log_y=log_y, output=output, force=force)
    if not quiet:
        display.print_text(f"wrote {output}")


def report(
    file: arg.File,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="The page. Default: FILE's name with .html.")
    ] = None,
    events: Annotated[
        str | None,
        typer.Option("-n", "--events", metavar="N", help="The most to look at. Default: 1e7 stored, 1e6 regenerated."),
    ] = None,
    allow_python: arg.AllowPython = False,
    config_dir: arg.ConfigDir = None,
    inputs: arg.Input = None,
    force: arg.Force = False,
    quiet: arg.Quiet = False,
) -> None:
    """Write one HTML page that shows a run, and compares each stage with what was asked of it."""
    result, output = mcframe.open(file), output or Path(f"{file.stem}.html")
    report = result.report(output, events=events, force=force, **_access(allow_python, config_dir, inputs))
    if not quiet:
        display.print_text(f"{report.conclusion}\nwrote {output}".lstrip())


def verify(
    file: arg.File,
    every_block: Annotated[bool, typer.Option("--all", help="Regenerate every block, not a sample of 8.")] = False,
    digests_only: Annotated[bool, typer.Option("--digests-only", help="Regenerate nothing.")] = False,
    allow_python: arg.AllowPython = False,
    config_dir: arg.ConfigDir = None,
    inputs: arg.Input = None,
    as_json: arg.Json = False,
) -> None:
    """Check a file's digests, and that its config and seed give its events."""
    result, access = mcframe.open(file), _access(allow_python, config_dir, inputs)
    with display.Progress(result.info()["events_generated"], shown=every_block) as progress:
        outcome = result.verify(all=every_block, digests_only=digests_only, progress=progress, **access)
    display.print_outcome(outcome, as_json)
    raise typer.Exit(not outcome)


def replay(
    file: arg.File,
    event_id: Annotated[int, typer.Argument(metavar="EVENT_ID", help="It need not have passed the cuts.")],
    allow_python: arg.AllowPython = False,
    config_dir: arg.ConfigDir = None,
    inputs: arg.Input = None,
    as_json: arg.Json = False,
) -> None:
    """Show one event stage by stage."""
    outcome = mcframe.open(file).replay(event_id, **_access(allow_python, config_dir, inputs))
    display.print_outcome(outcome, as_json)
    raise typer.Exit(not outcome)


def diff(
    first: Annotated[Path, typer.Argument(metavar="A", help="An output file.", readable=False)],
    second: Annotated[Path, typer.Argument(metavar="B", help="Another.", readable=False)],
    tolerant: Annotated[bool, typer.Option("--tolerant", help="Count values within 1e-9 as the same.")] = False,
    as_json: arg.Json = False,
) -> None:
    """Compare two files' data and configs. Exits with 0 if the data are the same."""
    outcome = mcframe.open(first).diff(second, tolerant=tolerant)
    display.print_outcome(outcome, as_json)
    raise typer.Exit(not outcome)


def _access(allow_python: bool, config_dir: str | None, inputs: list[str] | None) -> dict[str, Any]:
    return {"allow_python": allow_python, "config_dir": config_dir, "input": inputs or ()}
