"""`python -m tests.storage.add_file NAME` commits a kind of `every_kind` to format 1.

It writes the fit's file, and beside it what the fit itself answered. It replaces neither.
"""

import json
import sys
from pathlib import Path

from survformula.results.storage.document import numbers
from tests.storage.every_kind import (
    LACKING,
    answers,
    fit,
    has_errors,
    new_rows,
    numbers_in,
    questions,
    table,
)

FOLDER = Path(__file__).parent / "version_1"
TIMES = [0, 30.5, 200]


def add(name):
    data = table(0, 100)
    res, new = fit(name, data), new_rows(data)[1:3].reset_index(drop=True)
    new = new[["age", "sex", "wt", "karno", "ecog", "partial", "arm", "severity"]]
    asked = questions(new, TIMES)
    if not has_errors(name):
        del asked["errors"], asked["errors of cumhaz"]
    found = {key: numbers_in(each) for key, (each, _) in answers(res, asked, LACKING).items()}
    expected = {
        "newdata": json.loads(new.to_json(orient="records", double_precision=15)),
        "times": TIMES,
        "answers": {key: numbers(each) for key, each in found.items() if len(each)},
    }
    with (FOLDER / "expected" / f"{name}.json").open("x") as file:
        file.write(json.dumps(expected, allow_nan=False) + "\n")
    assert not (FOLDER / f"{name}.json").exists()
    res.save(FOLDER / f"{name}.json")


if __name__ == "__main__":
    for each in sys.argv[1:]:
        add(each)
