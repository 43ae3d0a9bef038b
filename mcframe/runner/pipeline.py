"""Running a config from Python. The command line is a thin layer over this."""

import logging
import os
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from html import escape
from numbers import Integral
from pathlib import Path
from typing import Any, cast

from mcframe.arrays import Array
from mcframe.config.assemble import ConfigSource, Stages, with_parameters
from mcframe.config.overrides import Overrides, parse_overrides
from mcframe.config.plan import Plan
from mcframe.config.saving import as_yaml
from mcframe.core.inputs import Inputs
from mcframe.core.source import Source
from mcframe.core.stage import Stage
from mcframe.core.threads import usable_cores
from mcframe.core.tree import Node
from mcframe.errors import ConfigError, as_mistakes
from mcframe.io.run_file import RunFile
from mcframe.io.writer import MemoryFile, Writer
from mcframe.registry import BUILT_IN, built_in
from mcframe.rng.streams import BLOCK_SIZE
from mcframe.runner.block import pieces
from mcframe.runner.cluster import connected, on_cluster
from mcframe.runner.dependence import dependence_warnings
from mcframe.runner.destination import existing_result, output_path
from mcframe.runner.executors import checked_workers, executor, on_threads
from mcframe.runner.job import Job, known_size, stored_seed
from mcframe.runner.kept import count_generated, remaining_blocks
from mcframe.runner.parts import Executor, in_turn
from mcframe.runner.record import Record
from mcframe.runner.result import Result
from mcframe.runner.shards import Shard, parse_shard

_TRIAL_EVENTS = 1000
_FEWEST_FOR_PROCESSES = 16 * BLOCK_SIZE
_FEWEST_BYTES_FOR_PROCESSES = 128 << 20  # Of input files, whose events may be large.

Size = int | float | str | Mapping[str, int | float | str]
InputFiles = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

log = logging.getLogger("mcframe")


class Pipeline:
    """Stages that have been checked together and are ready to run.

    Parameters
    ----------
    config : list of Stage, path or dict
        The stages in order, among which may be dicts as in YAML. Or a whole config: a YAML file, or the same as a
        dict. A formula may be a function, and a type a class.
    output : path, optional
        Replaces the config's `output.path`.
    events, seed : int, optional
        Replaces the config's own.
    kept : int, optional
        In place of `events`: run until this many have passed the cuts. The same as ``events={"kept": N}``.
    parameters : dict, optional
        Named numbers for formulas. They replace the config's own of the same names.
    set : dict or list of str, optional
        Other values to replace: ``{"parameters.mass": 91}`` or ``["parameters.mass=91"]``.
    input : path or list of paths, optional
        Replaces the files of the read stage.
    config_dir : path, optional
        Where the config's input files and modules are looked for, if not beside it.
    shard : str or (int, int), optional
        Compute only one part of the run: ``"3/10"``, ``(3, 10)`` or ``"auto/10"``.
    workers : int, optional
        Threads for set-up, such as integrals, and the default for `run` and `blocks`.

    Attributes
    ----------
    events : int
        The number of events to generate, before cuts; or the number to keep, if that was given.
    event_ids : range
        The ids of those that this pipeline generates: all, or a shard's.
    seed : int
        Drawn from the system if none was given.
    columns : list of str
        The columns that are stored.
    collections : dict
        The fields that are stored of each collection.
    config : str
        The resolved config, as YAML.

    Raises
    ------
    ConfigError
        With the file, line and key of the mistake.

    Examples
    --------
    >>> stages = [Generate(density="1 + a * x", variables={"x": (-1, 1)}), Select(where="x > 0")]
    >>> result = Pipeline(stages, events=1e6, seed=1, parameters={"a": 0.5}).run("a.h5")
    """

    _command = "run"  # That which runs its config.

    def __init__(
        self,
        config: ConfigSource | Stages,
        output: str | os.PathLike[str] | None = None,
        *,
        events: Size | None = None,
        kept: int | float | str | None = None,
        seed: int | str | None = None,
        parameters: Mapping[str, float | str] | None = None,
        set: Overrides = (),
        input: InputFiles = (),
        config_dir: str | os.PathLike[str] | None = None,
        shard: str | tuple[int, int] | None = None,
        workers: int | None = None,
    ) -> None:
        _check_is_path(output)
        source, overrides = with_parameters(config, parameters)
        if kept is not None:
            if events is not None:
                raise ConfigError("a run has a number of events to generate or to keep, not both", place="--kept")
            overrides.append(("events", Node.from_python({"kept": kept}, "--kept")))
        overrides += parse_overrides(set)
        for key, value, flag in (("output.path", output, "-o"), ("events", events, "-n"), ("rng.seed", seed, "--seed")):
            if value is not None:
                overrides.append((key, Node.from_python(value, flag)))
        files = [os.fspath(file) for file in ([input] if isinstance(input, str | os.PathLike) else input)]
        self._workers = checked_workers(workers, usable_cores())
        self._shard = None if shard is None else parse_shard(shard)
        # A name that comes with a shard's own number is taken to be that shard's.
        self._has_own_shard = "auto" not in str(shard)
        self._keeps_name = output is not None and self._has_own_shard

        def plan_with(*more: tuple[str, Node]) -> Plan:
            inputs = None if config_dir is None else Inputs(Path(config_dir))
            return self._planned(source, [*overrides, *more], input_files=files, workers=self._workers, inputs=inputs)

        self._plan_with = plan_with
        self._adopt(plan_with())
        if self._shard:
            self._refuse_kept()
            self._require_seed()
        for warning in self._plan.warnings:
            log.warning(warning)

    def _planned(self, config: ConfigSource, overrides: Sequence[tuple[str, Node]], **options: Any) -> Plan:
        return Plan(config, overrides, **options)

    def _suits_processes(self) -> bool:
        """Whether forked workers pay off. They do not for a chain, which is serial, or for reading alone."""
        plan, events = self._plan, len(self.event_ids)
        if not plan.source:
            return events >= _FEWEST_FOR_PROCESSES
        if cast(Source, plan.source.stage).is_sequential or not (plan.steps[1:] or plan.source.nested):
            return False
        size = sum(path.stat().st_size for path in plan.inputs.paths if path.exists())
        return events >= _FEWEST_FOR_PROCESSES or size * events >= _FEWEST_BYTES_FOR_PROCESSES * plan.events

    def _adopt(self, plan: Plan) -> None:
        self._plan = plan
        self.events = plan.events
        self.event_ids = self._shard.ids(plan.events) if self._shard else range(plan.events)
        self.seed = plan.seed
        self.columns = list(plan.stored.columns)
        self.collections = {name: list(fields) for name, fields in plan.stored.collections.items()}
        self.config = plan.text

    def _require_seed(self) -> None:
        if self._plan.settings.rng.seed is None:
            raise ConfigError(
                "a sharded run needs a seed, or each shard would draw its own",
                f"Give all the shards the same one, such as --seed {self.seed}, or set rng.seed in the config.",
            )

    def _refuse_kept(self) -> None:
        if (kept := self._plan.kept) is not None:
            with self._plan.error_context("events"):
                raise ConfigError(
                    "a run of kept events cannot be sharded, since no shard knows how many the others keep",
                    f"Find the efficiency from a short run, and give -n 'ceil({kept} / EFFICIENCY)'. "
                    "Or keep exactly so many in one file, with --workers or --scheduler.",
                )

    def _sized(self, workers: int, scheduler: Any = None, size: int | None = None) -> Plan:
        """The plan to run. If values depend on a size that the cuts decide, the events are first counted."""
        plan = self._plan
        if not self._needs_size():
            return plan
        if size is None:
            with executor(plan, workers, scheduler, self._suits_processes(), len(self.event_ids)) as execute:
                size = count_generated(plan, execute)
        return plan.with_size(size)

    def _needs_size(self) -> bool:
        return self._plan.kept is not None and self._plan.names.run_size_read is not None

    def _use_seed(self, seed: int) -> None:
        self._adopt(self._plan_with(("rng.seed", Node(seed, "the stored seed"))))

    def __repr__(self) -> str:
        return f"<Pipeline of {self.events:,} events: {' -> '.join(step.name for step in self._plan.steps)}>"

    def _repr_html_(self) -> str:
        rows = [("Stage", "Type", "Makes")]
        for step in self._plan.steps:
            fields = [f"{step.collection}.{name}" if step.collection else name for name in step.makes.columns]
            rows.append((step.name, step.kind, ", ".join([*fields, *step.makes.collections])))
        cells = ("".join(f'<td style="text-align: left">{escape(text)}</td>' for text in row) for row in rows)
        title = escape(f"{repr(self)[1:-1].partition(':')[0]}, seed {self.seed}")
        return f"<p><b>{title}</b></p><table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"

    def to_yaml(self, path: str | os.PathLike[str] | None = None, *, force: bool = False) -> str:
        """The config from which `mcframe run` gives the same bits, with the seed even if that was drawn.

        Parameters
        ----------
        path : path, optional
            Also save it there. Its input files and modules are then found from that folder too.
        force : bool
            Replace a file that holds other text.

        Raises
        ------
        ConfigError
            For a function or class that another process could not import, such as a lambda.
        """
        return as_yaml(self._plan, None if path is None else Path(os.path.expanduser(path)), force)

    @staticmethod
    def stage_types() -> dict[str, type[Stage]]:
        """The built-in stages by their `type:`, as `mcframe stages` lists them."""
        return {name: built_in(name) for name in BUILT_IN}

    def check(self) -> list[str]:
        """Check that the output can be written, and try the first 1,000 events without storing them.

        Returns
        -------
        list of str
            Warnings about the output and from the trial.
        """
        in_the_way = []
        if self._plan.path or self._plan.settings.output.path:
            path = output_path(self._plan, self._shard, self._keeps_name)
            try:
                existing_result(self._plan, path, Record.begin(self._plan, shard=self._shard))
            except ConfigError as error:
                in_the_way.append(f"{error.cause}; a run will need --force or another output")
        record = Record.begin(self._plan)
        size = min(self.events, _TRIAL_EVENTS)
        with as_mistakes():
            for block in in_turn(self._plan, pieces(self._plan, 0, size)):
                record.add(block)
            dependent = dependence_warnings(self._plan, size)
        if self.events > _TRIAL_EVENTS:
            record.state = None  # A chain's first steps say nothing about how well the whole of it mixes.
        return [*in_the_way, *record.warnings(), *dependent]

    def blocks(self, workers: int | None = None) -> Iterator[dict[str, Array]]:
        """The events as dicts of arrays, one block at a time, without writing a file.

        A collection's arrays are named like ``muons.pt`` and ``muons.offsets``.

        Parameters
        ----------
        workers : int, optional
            Blocks computed at once.
        """
        yield from self._blocks(checked_workers(workers, self._workers), may_fork=False)

    def _blocks(self, workers: int, may_fork: bool) -> Generator[dict[str, Array], None, None]:
        """With `may_fork`, a block's arrays last only until the next is asked for."""
        ids, plan = self.event_ids, self._sized(workers)
        record = Record.begin(plan, ids.start)
        with (
            executor(plan, workers, None, may_fork and self._suits_processes(), len(ids)) as execute,
            closing(remaining_blocks(plan, execute, record, ids.stop)) as blocks,
        ):
            for block in blocks:
                record.add(block)
                yield dict(block.events.items())
        for warning in record.warnings():
            log.warning(warning)

    def run(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        workers: int | None = None,
        force: bool = False,
        resume: bool = False,
        scheduler: Any = None,
        in_memory: bool = False,
        progress: Callable[[int], object] | None = None,
    ) -> Result:
        """Generate the events and write the output file, unless it already holds this very run.

        Parameters
        ----------
        path : path, optional
            The output file. The default is the config's or, for stages or a dict that name none, no file.
        workers : int, optional
            Blocks computed at once. The default is the number of cores that this process may use.
        force : bool
            Replace an existing file.
        resume : bool
            Go on from a checkpoint, or from a finished run of fewer events, if there is one.
        scheduler : str or distributed.Client, optional
            Compute on Dask: a scheduler's address or file, ``"local"``, or a client.
        in_memory : bool
            Write no file, though the config names one.
        progress : callable, optional
            Called with the number of events so far, counted as `events` is: at the start, then after each block.

        Returns
        -------
        Result
        """
        workers = checked_workers(workers, self._workers)
        if self._plan.settings.scan is not None:
            log.warning("this runs the pipeline once; mcframe.scan runs the config's scan")
        _check_is_path(path)
        if path is not None and in_memory:
            raise ConfigError("a run in memory has no path", "Leave out the path, or in_memory.")
        if path is not None:
            path = output_path(self._plan, self._shard, self._has_own_shard, os.fspath(path))
        elif not in_memory and (self._plan.path or self._plan.settings.output.path):
            path = output_path(self._plan, self._shard, self._keeps_name)
        if self._plan.settings.rng.seed is None and resume and path and (seed := stored_seed(path)) is not None:
            self._use_seed(seed)
        plan, progress = self._plan, progress or _ignore
        if plan.settings.rng.seed is None and (force or not (path and path.exists())):
            log.warning("no seed was given, so the seed %d was drawn; set that seed to repeat this run", self.seed)
        size = known_size(plan, path, force, resume) if path and self._needs_size() else None
        plan = self._sized(workers, scheduler, size)
        with executor(plan, workers, scheduler, self._suits_processes(), len(self.event_ids)) as execute:
            if path:
                result = Job(plan, path, self._shard).run(execute, force=force, resume=resume, progress=progress)
            else:
                result = self._in_memory(plan, execute, progress)
        for warning in result.info()["warnings"]:
            if warning not in self._plan.warnings:
                log.warning(warning)
        return self._result(result)

    def _result(self, file: RunFile) -> Result:
        return Result._of_run(file, self._plan.resolved_tree(), self._plan.folder)

    def _in_memory(self, plan: Plan, execute: Executor, progress: Callable[[int], object]) -> RunFile:
        ids, file = self.event_ids, MemoryFile()
        record = Record.begin(plan, ids.start, self._shard)
        writer = Writer(file, plan.stored, plan.settings.output.compression)
        with closing(remaining_blocks(plan, execute, record, ids.stop)) as blocks, closing(writer):
            progress(0)
            for block in blocks:
                writer.append(block.events)
                record.add(block)
                progress(record.done)
            writer.finish(*record.closing(), record.dumps())
        return RunFile("(in memory)", file.getvalue())

    def run_shards(self, count: int, scheduler: Any, *, force: bool = False) -> list[Result]:
        """Have Dask's workers write the run as `count` shards, on a file system that they share with this process.

        Finished shards are left alone, and unfinished ones resumed.

        Parameters
        ----------
        count : int
        scheduler : str or distributed.Client
            As for `run`.
        force : bool
            Replace files of another run.

        Returns
        -------
        list of Result
        """
        if self._shard or not (isinstance(count, Integral) and count >= 1):
            raise ConfigError("the number of shards must be 1 or more, and cannot go with --shard", place="--shards")
        if scheduler is None:
            hint = "Add --scheduler, or use mcframe submit. For one shard, write --shard K/N."
            raise ConfigError("shards are written by Dask's workers", hint, place="--shards")
        self._refuse_kept()
        self._require_seed()
        shards = [Shard(number, count) for number in range(count)]
        jobs = [(output_path(self._plan, shard).absolute(), shard) for shard in shards]
        write = partial(_write_shard, self._plan, force)
        with connected(scheduler, self._workers) as client:
            return [self._result(RunFile(path)) for path in on_cluster(client, self._plan.inputs, write, jobs)]


def _check_is_path(output: object) -> None:
    if not isinstance(output, str | os.PathLike | None):
        raise ConfigError(f"the output must be a path, not {output!r}", "Pass numbers by name, like events=1000.")


def _ignore(done: int) -> None:
    pass


def _write_shard(plan: Plan, force: bool, job: tuple[Path, Shard]) -> Path:
    execute = on_threads(plan, 1, len(job[1].ids(plan.events)))
    return Job(plan, *job).run(execute, force=force, resume=True, progress=_ignore).path


def run(
    config: ConfigSource | Stages,
    output: str | os.PathLike[str] | None = None,
    *,
    events: Size | None = None,
    kept: int | float | str | None = None,
    seed: int | str | None = None,
    parameters: Mapping[str, float | str] | None = None,
    set: Overrides = (),
    input: InputFiles = (),
    shard: str | tuple[int, int] | None = None,
    workers: int | None = None,
    force: bool = False,
    resume: bool = False,
    scheduler: Any = None,
    in_memory: bool = False,
) -> Result:
    """Run a config and open its output, as `mcframe run` does.

    The arguments are those of `Pipeline` and `Pipeline.run`.

    Examples
    --------
    >>> events = mcframe.run("configs/scatter.yaml", "small.h5", events=1000)
    >>> events["cos_theta"].mean()
    """
    pipeline = Pipeline(
        config,
        output,
        events=events,
        kept=kept,
        seed=seed,
        parameters=parameters,
        set=set,
        input=input,
        shard=shard,
        workers=workers,
    )
    return pipeline.run(force=force, resume=resume, scheduler=scheduler, in_memory=in_memory)
