import numpy as np
import pytest

import survformula as sf


@pytest.fixture(scope="package")
def awkward():
    """Ties, delayed entry, strata, clusters that cross them, weights, an offset and a factor."""
    source = np.random.default_rng(3)
    data = sf.datasets.simulate_time_varying(150, cluster_size=3, rng=source)
    stop = np.ceil(data["time"] * 40) / 40
    return data.assign(
        start=np.where(source.random(150) < 0.4, np.floor(stop * source.random(150) * 40) / 40, 0),
        stop=stop,
        w=source.uniform(0.5, 2, 150),
        shift=source.normal(0, 0.3, 150),
        v=source.normal(50, 10, 150),
        g=source.choice(["a", "b", "c"], 150),
    )


@pytest.fixture(scope="package")
def mayo():
    """The default fit of the README's formula."""
    formula = "Surv(time, status == 2) ~ age + tv(log(protime)) | sex"
    return sf.fit(formula, sf.datasets.load("pbc"))
