"""A finished run, with all that the commands can do with it. The methods import their work on first use."""

import logging
import operator
import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from mcframe.core.tree import Node
from mcframe.errors import ConfigError
from mcframe.io.hdf5 import is_output_file
from mcframe.io.run_file import RunFile

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mcframe.challenge.create import ChallengeFiles
    from mcframe.jobs.compare import Diff
    from mcframe.jobs.regenerate import Access
    from mcframe.jobs.replay import Replay
    from mcframe.jobs.verify import Verification
    from mcframe.report.report import Report

AnyPath = str | os.PathLike[str]
InputFiles = AnyPath | Sequence[AnyPath]

log = logging.getLogger("mcframe")


def _opened(file: RunFile | AnyPath) -> RunFile:
    if not isinstance(file, RunFile | str | os.PathLike):
        hint = "For an array or a table, save it and run Pipeline([Read(path=...)]).run()."
        raise ConfigError(f"expected a result or the path of one, found {type(file).__name__}", hint)
    return file if isinstance(file, RunFile) else RunFile(file)


class Result(RunFile):
    """An output file of mcframe, or a run held in memory. It is read as a `RunFile` is.

    `mcframe.open`, `mcframe.run`, `mcframe.merge` and `Pipeline.run` return one. Each method does what the command of
    its name does. A result of `mcframe.run` or `Pipeline.run` keeps the run's own functions and classes, and uses
    them where it needs the stages again. One that was opened from a file runs no Python code without `allow_python`.
    """

    _origin: tuple[Node, Path] | None = None

    @classmethod
    def _of_run(cls, file: RunFile, tree: Node, folder: Path) -> Self:
        """The result of a run made in this process, which trusts the run's Python code.

        `tree` is the resolved config with its live classes and functions, and `folder` is where its inputs are.
        """
        result = cls.__new__(cls)
        vars(result).update(vars(file), _origin=(tree, folder.absolute()))
        return result

    def __getstate__(self) -> dict[str, Any]:
        """Lambdas cannot be pickled, so a copy is like a result of `mcframe.open`."""
        return vars(self) | {"_origin": None}

    def plot(
        self,
        *quantities: str,
        where: str | None = None,
        weight: str | float | None = None,
        bins: int | None = None,
        range: Sequence[float | str] | None = None,
        log_x: bool | None = None,
        log_y: bool | None = None,
        by: str | None = None,
        others: RunFile | AnyPath | Sequence[RunFile | AnyPath] = (),
        data: RunFile | AnyPath | None = None,
        stack: bool = False,
        efficiency: str | None = None,
        normalise: bool = False,
        output: AnyPath | None = None,
        force: bool = False,
    ) -> "Figure":
        """Draw a histogram of each quantity.

        Parameters
        ----------
        *quantities : str
            Columns, fields like ``"muons.pt"``, formulas, ``"y vs x"``, stored histograms, or ``"A / B"`` of two.
            The default is all.
        where : str, optional
            Count only what passes this condition.
        weight : str or float, optional
            A formula. The default is the weight of the events or particles; 1 ignores that.
        bins : int, optional
        range : (low, high), optional
            Of the x axis. The default holds all but outliers.
        log_x, log_y : bool, optional
            These and the bins are otherwise chosen from the values.
        by : str, optional
            Draw a histogram for each value of this column or formula, such as ``"process"``.
        others : results or paths, optional
            More runs to draw, with their ratios to this one.
        data : result or path, optional
            A run to draw as points, with its ratio to the rest. `by` and `weight` do not apply to it.
            Or a file of counts in bins, such as a .spe spectrum, whose bins the plot then takes.
        stack : bool
            Stack the histograms of `by` and `others`.
        efficiency : str, optional
            Draw the fraction that passes this condition, with binomial intervals.
        normalise : bool
            Scale histograms to a sum of 1. For ``"y vs x"``, scale each bin of x: a response matrix.
        output : path, optional
            Also save the figure, as .png, .pdf or .svg.
        force : bool
            Replace an existing output.

        Returns
        -------
        matplotlib.figure.Figure
            With a panel for each quantity. It shows in a notebook, and is not known to pyplot.

        Examples
        --------
        >>> figure = result.plot("reco", where="detected", bins=40, range=(-1, 1))
        >>> figure.axes[0].set_ylabel("Muons")
        >>> figure.savefig("reco.pdf")
        """
        from mcframe.report.comparison import Comparison
        from mcframe.report.measured import Spectrum
        from mcframe.report.plot import choices_of, plot

        choices = replace(choices_of(where, weight, bins, range, log_x), by=by, efficiency=efficiency)
        more = tuple(map(_opened, [others] if isinstance(others, RunFile | str | os.PathLike) else others))
        if isinstance(data, str | os.PathLike) and Path(data).is_file() and not is_output_file(data):
            comparison = Comparison(more, None, stack, normalise, Spectrum.read(Path(data)))
        else:
            comparison = Comparison(more, None if data is None else _opened(data), stack, normalise)
        return plot(self, quantities, choices, comparison, log_y, output, force)

    def display(
        self,
        *event_ids: int,
        output: AnyPath | None = None,
        allow_python: bool = False,
        config_dir: AnyPath | None = None,
        input: InputFiles = (),
        force: bool = False,
    ) -> "Figure":
        """Draw the volumes of the transport stages, and the tracks and hits of some events, in three views and in 3-D.

        Parameters
        ----------
        *event_ids : int
            They are regenerated, and need not have passed the cuts. Default: the first few stored ones with hits.
        output : path, optional
            A .png, .pdf or .svg to write.
        allow_python, config_dir, input
            As for `verify`.
        force : bool
            Replace an existing picture.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from mcframe.report.event_display import display_file

        return display_file(self, event_ids, self._access(allow_python, config_dir, input), output, force)

    def report(
        self,
        path: AnyPath | None = None,
        *,
        events: int | float | str | None = None,
        allow_python: bool = False,
        config_dir: AnyPath | None = None,
        input: InputFiles = (),
        force: bool = False,
    ) -> "Report":
        """Compare each stage's events with what was asked of it, and write one HTML page about the run.

        Parameters
        ----------
        path : path, optional
            The page, ending in .html. Without it, the comparisons are made but nothing is drawn.
        events : int, optional
            The most to look at. The default is 1e7 stored events, or 1e6 regenerated ones.
        allow_python, config_dir, input
            As for `verify`.
        force : bool
            Replace an existing page.

        Returns
        -------
        Report
            With the ``conclusion``, and the ``verdicts`` of each stage.
        """
        from mcframe.report.report import report

        return report(self, path, self._access(allow_python, config_dir, input), events, force)

    def export(
        self,
        path: AnyPath,
        *,
        format: str | None = None,
        columns: str | Iterable[str] | None = None,
        collection: str | None = None,
        where: str | None = None,
        weight: str | None = None,
        force: bool = False,
        progress: Callable[[int], object] | None = None,
    ) -> Path:
        """Write the events as ROOT, Parquet, CSV, LHE or HepMC3. What the format cannot hold is logged as a warning.

        Parameters
        ----------
        path : path
            Ends in .root, .parquet, .csv, .tsv, .lhe, .hepmc or .hepmc3. A text format may add .gz, .bz2 or .xz.
        format : str, optional
            Overrules the ending, like ``"csv"``.
        columns : str or list of str, optional
            Only these columns, collections and fields, like ``["x", "reco_*", "muons.pt"]``.
        collection : str, optional
            The particles to write. In CSV, each gets a row.
        where : str, optional
            Only the events that pass this condition.
        weight : str, optional
            The column that is the events' weight in LHE and HepMC. The default is ``weight``.
        force : bool
            Replace an existing file.
        progress : callable, optional
            Called with the number of events read so far.

        Returns
        -------
        pathlib.Path
            The file that was written.
        """
        from mcframe.io.exporters.source import Choice
        from mcframe.jobs.export import export

        names = columns.replace(",", " ").split() if isinstance(columns, str) else columns
        choice = Choice(None if names is None else tuple(names), collection, where, weight)
        outcome = export(self, path, choice, format, force, progress)
        for warning in outcome.warnings:
            log.warning(warning)
        return outcome.path

    def verify(
        self,
        *,
        all: bool = False,
        digests_only: bool = False,
        allow_python: bool = False,
        config_dir: AnyPath | None = None,
        input: InputFiles = (),
        progress: Callable[[int], object] | None = None,
    ) -> "Verification":
        """Check the digests, and that the config and seed give the stored events.

        Parameters
        ----------
        all : bool
            Regenerate every block, not a sample of 8, and so compare the totals too.
        digests_only : bool
            Regenerate nothing.
        allow_python : bool
            Run the Python code that the stored config names. Allow it only for a file that you trust.
        config_dir : path, optional
            Where the config's input files and modules are, if they have moved.
        input : path or list of paths, optional
            The files that the run read, if they have moved.
        progress : callable, optional
            Called with the number of events regenerated so far.

        Returns
        -------
        Verification
            False if the file is corrupt, or differs from the regenerated events by more than 1e-9.
        """
        from mcframe.jobs.verify import verify

        return verify(self, None if digests_only else self._access(allow_python, config_dir, input), all, progress)

    def replay(
        self, event_id: int, *, allow_python: bool = False, config_dir: AnyPath | None = None, input: InputFiles = ()
    ) -> "Replay":
        """Regenerate one event, and show it after each stage.

        Parameters
        ----------
        event_id : int
            The event need not have passed the cuts.
        allow_python, config_dir, input
            As for `verify`.

        Returns
        -------
        Replay
            False if the file holds other values for the event.
        """
        from mcframe.jobs.replay import replay

        return replay(self, operator.index(event_id), self._access(allow_python, config_dir, input))

    def diff(self, other: RunFile | AnyPath, *, tolerant: bool = False) -> "Diff":
        """Compare the data, units, results and config with those of another run.

        Parameters
        ----------
        other : Result or path
        tolerant : bool
            Count values within 1e-9 as the same.

        Returns
        -------
        Diff
            True if the data are the same, whether or not the configs are.
        """
        from mcframe.jobs.compare import diff

        return diff(self, _opened(other), tolerant)

    def regenerate(
        self,
        public: AnyPath,
        truth: AnyPath,
        *,
        allow_python: bool = False,
        config_dir: AnyPath | None = None,
        input: InputFiles = (),
        force: bool = False,
    ) -> "ChallengeFiles":
        """Make both files of a challenge again from this, its truth file. Warns if their commitment differs.

        Parameters
        ----------
        public, truth : path
            The new files.
        allow_python, config_dir, input
            As for `verify`.
        force : bool
            Replace existing files.

        Returns
        -------
        ChallengeFiles
        """
        from mcframe.challenge.create import create, plan_in

        plan = plan_in(self, self._access(allow_python, config_dir, input))
        files = create(plan, os.fspath(public), os.fspath(truth), force, original=self)
        if files.commitment != self._commitment:
            log.warning("the new files fit each other, but not the originals; on another CPU, last bits may differ")
        return files

    def _access(self, allow_python: bool, config_dir: AnyPath | None, input: InputFiles = ()) -> "Access":
        """What is needed to rebuild the run's stages."""
        from mcframe.jobs.regenerate import Access, is_study

        study_plan = None
        if is_study(self):
            from mcframe.study.plan import StudyPlan

            study_plan = StudyPlan
        tree, folder = self._origin or (None, None)
        files = [os.fspath(file) for file in ([input] if isinstance(input, str | os.PathLike) else input)]
        return Access(allow_python or tree is not None, config_dir or folder, files, study_plan, tree)


def open(path: AnyPath) -> Result:
    """Open an output file of mcframe.

    Parameters
    ----------
    path : path

    Returns
    -------
    Result

    Raises
    ------
    ConfigError
        If the file is missing, damaged, or not from mcframe.
    """
    return Result(path)
