"""`rangefix reproduce`: the paper's tables and figures."""

from pathlib import Path
from typing import Annotated

import typer

from rangefix.cli.common.console import progress, say
from rangefix.errors import InputError
from rangefix.files.atomic import open_output


def reproduce(
    output: Annotated[
        Path,
        typer.Option('--output', '-o', metavar='FOLDER', help='Where tables and figures go.'),
    ] = Path('reproduction'),
    trials: Annotated[
        int, typer.Option(min=1, max=10_000, help='Scenes for each experiment and anchor count.')
    ] = 50,
    srpca_trials: Annotated[
        int, typer.Option(min=0, help='How many of them SRPCA gets. Each takes about 20 s.')
    ] = 5,
    seed: Annotated[int, typer.Option(min=0, help='Chooses the scenes.')] = 0,
) -> None:
    """Rerun Tasissa and Dargie's experiments: published, reproduced and robust side by side."""
    from rangefix.paper.reproduction.figures import save_estimates, save_scene
    from rangefix.paper.reproduction.tables import tables
    from rangefix.paper.reproduction.trials import run_trials

    if output.exists() and not output.is_dir():
        raise InputError(f'{output} is a file; the output must be a folder')
    output.mkdir(parents=True, exist_ok=True)
    # The figures come first, so that a folder that cannot be written to shows at once.
    save_scene(output / 'scene.png', seed)
    save_estimates(output / 'estimates.png', seed)

    with progress('Running trials') as advance:
        results = run_trials(trials, srpca_trials, seed, advance)
    text = (
        f'Means ± standard error. Trials: {trials} (SRPCA: {min(srpca_trials, trials)}). '
        f'Seed: {seed}.\n\n{tables(results)}'
    )
    for destination in (output / 'tables.md', None):
        with open_output(destination) as stream:
            stream.write(text)
    say(f'Wrote tables.md, scene.png and estimates.png in {output}')
