"""Fit a time-varying effect to the PBC data, print the results, and save two bands as pictures."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import survformula as sf


def main(folder: Path) -> None:
    pbc = sf.datasets.load("pbc")
    # To base 1.1, the effect is that of a 10% longer prothrombin time.
    res = sf.fit("Surv(time, status == 2) ~ age + tv(log(protime, 1.1)) | sex", pbc)
    print(res.summary())
    test = res.wald_test("age = 0")
    print(f"\nWald test of age = 0: chi2 = {test.statistic:.2f}, p = {test.pvalue:.2g}")

    bands = {
        "coefficient_band.png": res.coef_band(exponentiate=True),
        "survival_band.png": res.survival_band({"age": 51, "protime": 10.6, "sex": "f"}),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for name, band in bands.items():
        figure = Figure(layout="constrained")
        band.plot(figure.subplots())
        figure.savefig(folder / name, dpi=120)
        print(f"Saved {folder / name}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo-output"))
