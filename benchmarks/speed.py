"""Time `rangefix.locate` against its peers, and its growth with targets and anchors.

    python benchmarks/speed.py

Everything runs in one process on one thread, on the paper's experiment 2, and is timed by CPU time.
The peers are told the noise and started from a linear fit; `locate` has to learn the noise.
"""

import os

os.environ.update(OMP_NUM_THREADS='1', OPENBLAS_NUM_THREADS='1', MKL_NUM_THREADS='1')

import time
import tracemalloc

import cvxpy
import gtsam
import numpy as np
from scipy.linalg import null_space
from scipy.optimize import least_squares

from rangefix.paper.scenes import paper_ranges, paper_scene
from rangefix.snapshot import locate

NOISE_M = 8.0
"""About the standard deviation of a far target's good range in experiment 2."""


def linear_starts(anchors, ranges):
    design = np.column_stack([-2 * anchors, np.ones(len(anchors))])
    return (ranges**2 - (anchors**2).sum(axis=1)) @ np.linalg.pinv(design)[:-1].T


def with_cvxpy(anchors):
    """Algorithm 1 as a parametrised program, compiled once for the layout."""
    offsets = (anchors[:-1] - anchors[-1]) / 1e3
    design = np.column_stack([offsets, np.ones(len(offsets))])
    annihilator, inverse = null_space(design.T).T, np.linalg.pinv(design)
    measured, errors = cvxpy.Parameter(len(offsets)), cvxpy.Variable(len(offsets))
    program = cvxpy.Problem(
        cvxpy.Minimize(cvxpy.norm1(errors)), [annihilator @ errors == annihilator @ measured]
    )

    def solve_one(ranges):
        squares = (ranges / 1e3) ** 2
        measured.value = (squares[-1] - squares[:-1] + (offsets**2).sum(axis=1)) / 2
        program.solve()
        return (inverse @ (measured.value - errors.value))[:-1] * 1e3 + anchors[-1]

    solve_one(np.ones(len(anchors)))
    return lambda ranges: np.array([solve_one(row) for row in ranges])


def with_scipy(anchors):
    def residuals(position, ranges):
        return np.linalg.norm(position - anchors, axis=1) - ranges

    def jacobian(position, _):
        return (position - anchors) / np.linalg.norm(position - anchors, axis=1)[:, None]

    def solve_one(start, ranges):
        fit = least_squares(
            residuals, start, jacobian, loss='soft_l1', f_scale=NOISE_M, args=(ranges,)
        )
        return fit.x

    return lambda ranges: np.array(list(map(solve_one, linear_starts(anchors, ranges), ranges)))


def with_gtsam(anchors):
    huber = gtsam.noiseModel.mEstimator.Huber.Create(1.345)
    noise = gtsam.noiseModel.Robust.Create(huber, gtsam.noiseModel.Isotropic.Sigma(1, NOISE_M))
    surveyed = gtsam.noiseModel.Isotropic.Sigma(2, 1e-4)
    layout, layout_values = gtsam.NonlinearFactorGraph(), gtsam.Values()
    for key, anchor in enumerate(anchors, start=1):
        layout.add(gtsam.PriorFactorPoint2(key, anchor, surveyed))
        layout_values.insert(key, anchor)

    def solve_one(start, ranges):
        graph, values = gtsam.NonlinearFactorGraph(layout), gtsam.Values(layout_values)
        values.insert(0, start)
        for key, measured in enumerate(ranges, start=1):
            graph.add(gtsam.RangeFactor2(0, key, measured, noise))
        return gtsam.LevenbergMarquardtOptimizer(graph, values).optimize().atPoint2(0)

    return lambda ranges: np.array(list(map(solve_one, linear_starts(anchors, ranges), ranges)))


def with_rangefix(anchors):
    return lambda ranges: locate(anchors, ranges).positions


PEERS = {'Algorithm 1, cvxpy': with_cvxpy, 'scipy soft_l1': with_scipy, 'gtsam Huber': with_gtsam}


def enlarged(scene, count, rng):
    """Measure the scene's targets afresh until there are `count`, with the same share corrupted."""
    rows = np.arange(count) % len(scene.targets)
    return paper_ranges(2, scene.distances[rows], scene.bad_links[rows], rng), scene.targets[rows]


def timed(solver, ranges, repeats=3):
    """Return the least CPU time for each target in µs, and the positions."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        positions = solver(ranges)
        times.append(time.process_time() - start)
    return 1e6 * min(times) / len(ranges), positions


def compare(title, problems):
    """Print each solver's mean time and error over (anchors, ranges, truth) problems."""
    solvers = {**PEERS, 'rangefix': with_rangefix}
    results = {name: [] for name in solvers}
    for anchors, ranges, truth in problems:
        for name, prepare in solvers.items():
            microseconds, positions = timed(prepare(anchors), ranges)
            results[name].append((microseconds, np.linalg.norm(positions - truth, axis=1).mean()))
    means = {name: np.mean(rows, axis=0) for name, rows in results.items()}
    print(f'\n{title}\n\n| solver | µs a target | mean error, m |\n|---|---|---|')
    for name, (microseconds, error) in means.items():
        print(f'| {name} | {microseconds:.0f} | {error:.1f} |')
    ratio = min(means[name][0] for name in PEERS) / means['rangefix'][0]
    print(f'\nrangefix is {ratio:.1f} times as fast as the fastest peer.')


def print_growth(rng):
    print('\n| anchors | dimensions | targets | µs a target | peak bytes a target |')
    print('|---|---|---|---|---|')
    for anchor_count, dimensions, counts in (
        (12, 2, (1_000, 10_000, 100_000)),
        (12, 3, (10_000,)),
        (64, 3, (1_000, 10_000)),
    ):
        scene = paper_scene(2, anchor_count, rng, dimensions=dimensions)
        for count in counts:
            ranges = enlarged(scene, count, rng)[0]
            microseconds = timed(with_rangefix(scene.anchors), ranges, repeats=2)[0]
            tracemalloc.start()
            locate(scene.anchors, ranges)
            peak = tracemalloc.get_traced_memory()[1] / count
            tracemalloc.stop()
            print(
                f'| {anchor_count} | {dimensions} | {count:,} | {microseconds:.0f} | {peak:.0f} |'
            )


def main():
    rng = np.random.default_rng(0)
    scenes = [paper_scene(2, 12, rng) for _ in range(10)]
    size = np.mean([len(scene.targets) for scene in scenes])
    compare(
        f"The paper's size: 12 anchors, {size:.0f} targets",
        [(scene.anchors, scene.ranges, scene.targets) for scene in scenes],
    )
    compare(
        '12 anchors, 1,000 targets',
        [(scene.anchors, *enlarged(scene, 1000, rng)) for scene in scenes[:2]],
    )
    print_growth(rng)


if __name__ == '__main__':
    main()
