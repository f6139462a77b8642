"""`rangefix simulate`"""

import json
import shlex
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from rangefix.aids import Aids
from rangefix.cli.common.console import progress, say
from rangefix.errors import InputError
from rangefix.files.aids.write import write_anchor_positions, write_depths, write_odometry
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
_AID_FILES = {'--odometry': 'odometry.csv', '--depth': 'depth.csv'}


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
    """Make up a run, as anchors.csv, log.csv and truth.csv, with any odometry and depth."""
    scene = make_scene(**asdict(settings))
    longest = MAX_SIMULATED_PACKETS / (len(scene.targets) / scene.period + settings.aids_a_second)
    if not 0 < duration <= longest:
        raise InputError(
            f'duration must be above 0 and, with this many targets and packets, at most '
            f'{longest:g} s, not {duration:g}'
        )
    earlier = _prepare(output, _aid_files(asdict(settings)))
    with ExitStack() as drafts:
        anchors, log, truth, options = (
            drafts.enter_context(atomic_path(output / n)) for n in _FILES
        )
        if not settings.swing or settings.scene != 'sea':
            write_anchors(scene.anchors, anchors)
        readings, aids = _write_run(scene, step_count(scene, duration), log, truth)
        if gnss := aids.anchor_positions:
            write_anchor_positions(gnss[np.isfinite(gnss.position[:, 0])], anchors)
        odometry, depth = (output / name for name in _AID_FILES.values())
        if aids.odometry:
            write_odometry(aids.odometry, drafts.enter_context(atomic_path(odometry)))
        if aids.depths:
            write_depths(aids.depths, drafts.enter_context(atomic_path(depth)))
        for path, rows in ((odometry, aids.odometry), (depth, aids.depths)):
            if not rows and path.name in earlier:
                path.unlink(missing_ok=True)
        options.write_text(json.dumps({**asdict(settings), 'duration': duration}, indent=2) + '\n')

    if not readings:
        say('no anchor heard anything, so the log is empty', 'warning: ', 'yellow')
    command = [str(output / 'log.csv'), '--anchors', str(output / 'anchors.csv')]
    for (option, name), rows in zip(_AID_FILES.items(), (aids.odometry, aids.depths), strict=True):
        command += [option, str(output / name)] * bool(rows)
    say(
        f'Wrote {readings:,} readings of {len(scene.targets):,} targets by {len(scene.anchors)} '
        f'anchors to {output}. Next:\n'
        f'  rangefix locate {shlex.join(command)} -o fixes.csv'
    )


def _aid_files(options: dict[str, Any]) -> list[str]:
    wanted = zip(_AID_FILES.values(), ('odometry', 'dive'), strict=True)
    return [name for name, option in wanted if options.get(option)]


def _prepare(folder: Path, aid_files: list[str]) -> list[str]:
    """Real runs have files of the same names, so replace only those of an earlier simulation.

    Return those that it wrote.
    """
    if folder.exists() and not folder.is_dir():
        raise InputError(f'{folder} is a file; name a folder')
    earlier = list(_FILES) if (folder / _FILES[-1]).exists() else []
    with suppress(OSError, ValueError, AttributeError):
        earlier += _aid_files(json.loads((folder / _FILES[-1]).read_bytes()))
    for name in (*_FILES, *aid_files):
        if name not in earlier and (folder / name).exists():
            raise InputError(f'{folder / name} exists and was not simulated; name another folder')
    folder.mkdir(parents=True, exist_ok=True)
    return earlier


def _write_run(scene: Scene, steps: int, log: Path, truth: Path) -> tuple[int, Aids]:
    snapshots, counts, aids = [(scene.time, scene.truth)], [], []

    def batches() -> Iterator[Measurements]:
        with progress('Simulating') as advance:
            for done in range(steps):
                step = scene.step()
                snapshots.append((step.time, step.truth))
                counts.append(len(step.measurements))
                aids.append(scene.aids)
                advance(done / steps)
                yield step.measurements

    write_log(batches(), log)
    write_truth(truth_table(snapshots), truth)
    return sum(counts), Aids.concatenate(aids)
