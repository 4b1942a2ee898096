"""Repeat the analysis of the Mayo PBC data in Tian, Zucker and Wei (2003), sections 3 to 6."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import survformula as sf

DEATH = "Surv(time, status == 2)"
TERMS = ["age", "log(albumin)", "log(bili)", "edema", "log(protime)"]
TUNING = {"bandwidth": 650, "tau": 4000}
BANDS = {"alpha": 0.1, "interval": (650, 3000)}
PATIENT = {"age": 51, "albumin": 3.5, "bili": 1.4, "edema": 0, "protime": 10.6}


def show(title: str, table: pd.DataFrame) -> None:
    print(f"\n{title}\n{table.round(4).to_string()}")


def main(folder: Path) -> None:
    pbc = sf.datasets.load("pbc").dropna(subset="protime")
    cox = sf.fit(f"{DEATH} ~ {' + '.join(TERMS)}", pbc)
    free = sf.fit(f"{DEATH} ~ tv({' + '.join(TERMS)})", pbc, **TUNING)
    show("Every coefficient varying", free.coef([650, 1000, 2000, 3000]))
    paper = [0.652, 0.677, 0.038, 0.090, 0.031]
    show("Tests of constancy", free.test_constant().assign(paper=paper))

    point = free.get_prediction(PATIENT, 3000, alpha=0.1).summary_frame().iloc[0]
    survival = free.survival_band(PATIENT, **BANDS)
    columns = ["estimate", "lower", "upper"]
    rows = [
        point[columns],
        [0.67, 0.60, 0.72],
        survival.frame.loc[3000, columns],
        [0.67, 0.57, 0.76],
    ]
    labels = ["pointwise", "pointwise, paper", "band", "band, paper"]
    show("S(3000), 90% limits", pd.DataFrame(np.array(rows, dtype=float), labels, columns))

    mixed = f"{DEATH} ~ age + log(albumin) + tv(log(bili) + edema + log(protime))"
    fits = {m: sf.fit(mixed, pbc, method=m, **TUNING) for m in ("profile", "integrated")}
    fits["ordinary Cox"] = cox
    constants = {name: [*res.params.iloc[:2], *res.bse.iloc[:2]] for name, res in fits.items()}
    constants["integrated, paper"] = [0.037, -2.488, 0.009, 0.799]
    index = ["age", "log(albumin)", "se of age", "se of log(albumin)"]
    show("Constant coefficients", pd.DataFrame(constants, index))

    curves, tests = (Figure(figsize=(15, 8), layout="constrained") for _ in range(2))
    for place, term in enumerate(TERMS, start=1):
        ax = free.coef_band(term, **BANDS).plot(curves.add_subplot(2, 3, place))
        ax.axhline(cox.params[term], color="black", linewidth=0.8, label="Ordinary Cox")
        ax.legend(fontsize="small")
        free.plot_constancy(term, tests.add_subplot(2, 3, place))
    survival.plot(curves.add_subplot(2, 3, 6))
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in {"pbc_curves.png": curves, "pbc_constancy.png": tests}.items():
        figure.savefig(folder / name, dpi=90)
        print(f"Saved {folder / name}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "demo-output"))
