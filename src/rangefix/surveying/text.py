"""A survey in words."""

from collections import Counter

from rangefix.display.text import as_lines, listing, metres
from rangefix.surveying.result import Survey


def survey_summary(found: Survey) -> str:
    counts = Counter(found.status) + Counter(unplaced=len(found.unplaced))
    placed = sorted(
        (sigma, name)
        for sigma, name, state in zip(found.sigmas, found.anchors.ids, found.status, strict=True)
        if state != 'known'
    )
    model = found.model
    lines = {
        'anchors': ', '.join(f'{count} {state}' for state, count in counts.items()),
        'sigma': f'median {metres(placed[len(placed) // 2][0])}, '
        f'largest {metres(placed[-1][0])} ({placed[-1][1]})',
        'ranges': f'noise {metres(model.noise_m)}, scale {model.scale:.4f}, '
        f'offset {metres(model.offset_m, "+")}',
    }
    if found.rejected:
        worst = sorted(found.rejected.items(), key=lambda entry: -abs(entry[1]))
        lines['rejected'] = listing([f'{a}–{b} ({metres(by, "+")})' for (a, b), by in worst])
    return as_lines(lines | {'frame': found.frame})
