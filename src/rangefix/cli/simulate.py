"""`rangefix simulate`"""

import json
import shlex
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from rangefix.cli.common.console import progress, say
from rangefix.errors import InputError
from rangefix.files.anchors import write_anchors
from rangefix.files.atomic import atomic_path
from rangefix.files.logs.write import write_log
from rangefix.files.truth import write_truth
from rangefix.limits import MAX_SIMULATED_PACKETS
from rangefix.measurements import Measurements
from rangefix.sim.recording import step_count, truth_table
from rangefix.sim.scenes import make_scene
from rangefix.sim.settings import SceneSettings
from rangefix.sim.stream import Scene

_FILES = ('anchors.csv', 'log.csv', 'truth.csv', 'scene.json')


def simulate(
    output: Annotated[
        Path,
        typer.Option(
            '--output', '-o', metavar='FOLDER', help='Where the files go.', show_default=False
        ),
    ],
    settings: SceneSettings,
    duration: Annotated[float, typer.Option(metavar='S', help='How long the run lasts.')] = 120.0,
) -> None:
    """Make up a run, as anchors.csv, log.csv and truth.csv."""
    scene = make_scene(**asdict(settings))
    longest = MAX_SIMULATED_PACKETS / len(scene.targets) * scene.period
    if not 0 < duration <= longest:
        raise InputError(
            f'duration must be above 0 and, with this many targets and packets, at most '
            f'{longest:g} s, not {duration:g}'
        )
    _prepare(output)
    with ExitStack() as drafts:
        anchors, log, truth, options = (
            drafts.enter_context(atomic_path(output / n)) for n in _FILES
        )
        write_anchors(scene.anchors, anchors)
        readings = _write_run(scene, step_count(scene, duration), log, truth)
        options.write_text(json.dumps({**asdict(settings), 'duration': duration}, indent=2) + '\n')

    if not readings:
        say('no anchor heard anything, so the log is empty', 'warning: ', 'yellow')
    anchors_name, log_name = (shlex.quote(str(output / name)) for name in _FILES[:2])
    say(
        f'Wrote {readings:,} readings of {len(scene.targets):,} targets by {len(scene.anchors)} '
        f'anchors to {output}. Next:\n'
        f'  rangefix locate {log_name} --anchors {anchors_name} -o fixes.csv'
    )


def _prepare(folder: Path) -> None:
    """Real runs have files of the same names, so replace only those of an earlier simulation."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f'{folder} is a file; name a folder')
    taken = [name for name in _FILES if (folder / name).exists()]
    if taken and _FILES[-1] not in taken:
        raise InputError(f'{folder / taken[0]} exists and was not simulated; name another folder')
    folder.mkdir(parents=True, exist_ok=True)


def _write_run(scene: Scene, steps: int, log: Path, truth: Path) -> int:
    snapshots, counts = [(scene.time, scene.truth)], []

    def batches() -> Iterator[Measurements]:
        with progress('Simulating') as advance:
            for done in range(steps):
                step = scene.step()
                snapshots.append((step.time, step.truth))
                counts.append(len(step.measurements))
                advance(done / steps)
                yield step.measurements

    write_log(batches(), log)
    write_truth(truth_table(snapshots), truth)
    return sum(counts)
