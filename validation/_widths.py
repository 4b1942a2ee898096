"""What event windows cost in width: the default coefficient band beside cross-validation's.

`python -m validation._widths [RUNS]` fits both to the same data, in four designs of the study
`hard_time_varying`. A band's width is its mean over the times in its frame.
"""

import sys
import warnings
from functools import partial

import numpy as np

from validation._curves import DRAWS, covered
from validation.hard_time_varying import DESIGNS
from validation.harness import generator

NAMES = ("delayed effect", "crossing hazards", "skewed marker", "20 clusters")


def both_bands(name, run):
    """Whether each covers, and its width, for the design's first varying term."""
    design, rng = DESIGNS[name], generator(name, run)
    data, term, seed = design.simulate(rng), design.varying[0], rng.integers(2**32)
    for bandwidth in ("events", "cv"):
        # With the same draws, their noise leaves the ratio.
        band = design.fit(data, bandwidth=bandwidth).coef_band(term, draws=DRAWS, rng=seed)
        found = covered(band, partial(design.coefficient, term), stepped=False)
        yield found.covered, found.width


def compare(name, runs):
    holds, widths = np.transpose([list(both_bands(name, run)) for run in range(runs)])
    ratio = widths[0].mean() / widths[1].mean()
    error = np.std(widths[0] - ratio * widths[1], ddof=1) / np.sqrt(runs) / widths[1].mean()
    ours, theirs = (f"{h.mean():.1%} ({w.mean():.3f})" for h, w in zip(holds, widths, strict=True))
    return f"{name}: events {ours}, cv {theirs}, ratio of widths {ratio:.3f} ± {error:.3f}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in NAMES:
        print(compare(name, int(sys.argv[1]) if sys.argv[1:] else 300), flush=True)
