"""firthmodels' numbers (0.8.2). From the repository root: python tests/reference/firth.py"""

import json
from pathlib import Path

import pandas as pd
from firthmodels import FirthCoxPH


def describe(data, rows, columns, event):
    table = pd.read_csv(f"survformula/datasets/data/{data}.csv").head(rows)
    table["event"] = table["status"] == event
    table["spared"] = (~table["event"] & (table.index % 2 == 0)).astype(float)
    table = table.dropna(subset=columns)
    fit = FirthCoxPH(max_iter=1000, gtol=1e-5, xtol=1e-7, backend="numpy")
    fit.fit(table[columns], (table["event"].to_numpy(), table["time"].to_numpy())).lrt()
    assert fit.converged_
    return {
        "data": data,
        "rows": rows,
        "columns": columns,
        "event": event,
        "coef": fit.coef_.tolist(),
        "se": fit.bse_.tolist(),
        "loglik": fit.loglik_,
        "pvalues": fit.lrt_pvalues_.tolist(),
        "limits": fit.conf_int(method="pl", max_iter=1000, tol=1e-7).tolist(),
        "cumhaz": fit.cum_baseline_hazard_[:5].tolist(),
    }


if __name__ == "__main__":
    found = [
        describe("lung", 228, ["age", "sex", "ph.ecog"], 2),
        describe("lung", 228, ["age", "spared"], 2),
        describe("veteran", 25, ["karno", "age", "prior", "spared"], 1),
        describe("pbc", 120, ["age", "bili", "spared"], 1),
    ]
    Path("tests/reference/firth.json").write_text(json.dumps(found) + "\n", encoding="utf-8")
