import warnings

import numpy as np
import pytest

import survformula as sf


@pytest.fixture(scope="session")
def fit_case():
    """Fit one of R's reference cases, to the table that its script builds."""

    def fit(case):
        data = sf.datasets.load(case["data"])
        row = np.arange(len(data))
        data = data.assign(whole=1 + row % 3, fractional=0.5 + (row % 7) / 4, family=row // 3)
        data.index = [f"row {i}" for i in row]
        weights = None if case["weights"] == "none" else case["weights"]
        with warnings.catch_warnings():
            # One patient in lung has ph.ecog = 3.
            warnings.filterwarnings("ignore", r"A robust variance .* 'factor\(ph.ecog\)")
            return data, sf.fit(case["formula"], data, ties=case["ties"], weights=weights)

    return fit
