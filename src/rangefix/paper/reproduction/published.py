"""The figures in Tasissa and Dargie's tables, each a mean of 50 trials."""

ANCHOR_COUNTS = (6, 9, 12, 15)

PUBLISHED: dict[tuple[int, str, str], tuple[float, ...]] = {
    # (experiment, metric, method): a figure for each anchor count
    (1, 'IA', 'Algorithm 2'): (100, 100, 100, 100),
    (1, 'IA', 'SRPCA'): (83, 95, 91, 85.5),
    (1, 'IA', 'naive'): (38.5, 49.5, 37.5, 40.5),
    (1, 'MRE', 'Algorithm 1'): (0.329, 0.0608, 0.0042, 1.558e-12),
    (1, 'MSP', 'Algorithm 1'): (219_200, 34_300, 2337, 3.345e-17),
    (1, 'MSD', 'Algorithm 1'): (10_510, 7311, 5234, 4324),
    (1, 'MADR', 'Algorithm 1'): (1.132, 0.992, 1.0, 1.0),
    (2, 'IA', 'Algorithm 2'): (88.5, 98.5, 99.5, 97.5),
    (2, 'IA', 'SRPCA'): (72, 70, 70.5, 69.5),
    (2, 'IA', 'naive'): (49.5, 48, 37.5, 42),
    (2, 'MRE', 'Algorithm 1'): (0.272, 0.12, 0.0677, 0.054),
    (2, 'MSP', 'Algorithm 1'): (144_400, 37_100, 10_200, 6225),
    (2, 'MSD', 'Algorithm 1'): (6611, 4472, 3421, 2758),
    (2, 'MADR', 'Algorithm 1'): (1.231, 1.048, 0.947, 0.988),
    (3, 'MRE', 'Algorithm 1'): (0.134, 0.109, 0.105, 0.0893),
    (3, 'MRE', 'SR-Hybrid'): (0.248, 0.211, 0.227, 0.249),
    (3, 'MSP', 'Algorithm 1'): (33_910, 23_210, 20_900, 15_160),
    (3, 'MSP', 'SR-Hybrid'): (105_300, 81_950, 93_780, 106_700),
    (3, 'MSD', 'Algorithm 1'): (1823, 1771, 1880, 1856),
    (3, 'MADR', 'Algorithm 1'): (0.944, 0.994, 1.002, 1.039),
    (3, 'MADR', 'SR-Hybrid'): (0.865, 1.025, 0.967, 1.191),
}
