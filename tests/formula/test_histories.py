import numpy as np
import pytest

from survformula.errors import SurvformulaError
from survformula.formula.histories import Histories


def test_overlaps_and_gaps_follow_their_definitions():
    rng = np.random.default_rng(0)
    subjects = rng.integers(60, size=200)
    start = rng.integers(20, size=200).astype(float)
    stop = start + rng.integers(1, 8, size=200)
    histories = Histories.of(subjects, range(60), start, stop)
    for i in range(200):
        own = np.flatnonzero(subjects == subjects[i])
        ends = [stop[j] for j in own if (start[j], j) < (start[i], i)]
        assert histories.overlaps[i] == bool(ends and max(ends) > start[i])
        assert histories.gaps[i] == bool(ends and max(ends) < start[i])
        assert histories.last[i] == (len(ends) == len(own) - 1)


def test_an_overlap_names_the_subjects_and_shows_the_first():
    subjects, start = np.array([2, 0, 1, 0, 2, 1]), np.array([0.0, 4, 0, 0, 1, 5])
    with pytest.raises(SurvformulaError, match=r"'a', 'c': the first has \(0, 5\] and \(4, 9\]"):
        Histories.of(subjects, list("abc"), start, start + 5).refuse_overlaps()
