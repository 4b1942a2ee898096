"""The mean number of recurrent events."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import survformula as sf
from survformula import SurvformulaError, SurvformulaWarning

FORMULA = "Surv(tstart, tstop, status) ~ "


@pytest.fixture(scope="module")
def rows(cgd):
    """As in tests/reference/recurrent.R."""
    last, stretch = ~cgd["id"].duplicated(keep="last"), 1 + cgd["id"] / 997
    death = last & (cgd["id"] % 3 == 0) & (cgd["status"] == 0)
    return cgd.assign(death=death, tstart=cgd["tstart"] * stretch, tstop=cgd["tstop"] * stretch)


def test_against_mets_and_survival(reference, rows):
    expected = reference("recurrent")
    frame = sf.survfit(FORMULA + "1", rows, id="id").summary_frame(expected["times"], "mean")
    assert_allclose(frame[["estimate", "se"]].T, list(expected["plain"].values()), rtol=1e-9)
    curves = sf.survfit(FORMULA + "1", rows, id="id", terminal="death")
    frame = curves.summary_frame(expected["times"], "mean")
    assert_allclose(frame["estimate"], expected["mean"], rtol=1e-9)
    # mets leaves the factor 1/(1 − dΛ) out of Kaplan and Meier's influence.
    assert_allclose(frame["se"], expected["se"], rtol=2e-3)


def test_without_censoring_it_is_the_average_count():
    rows = {
        "id": [1, 1, 1, 2, 3, 3],
        "tstart": [0, 1, 4, 0, 0, 3],
        "tstop": [1, 4, 9, 2, 3, 5],
        "status": [1, 1, 0, 0, 1, 1],
        "death": [0, 0, 0, 1, 0, 1],
    }
    frame = sf.survfit(FORMULA + "1", rows, id="id", terminal="death").summary_frame(6).iloc[0]
    assert_allclose([frame["estimate"], frame["se"]], [4 / 3, np.std([2, 0, 2]) / np.sqrt(3)])
    assert (frame["events"], frame["censored"]) == (4, 0)


@pytest.mark.parametrize(
    "options", [{"id": "id"}, {"cluster": "id"}, {"id": "id", "terminal": "death"}]
)
def test_reports_show_the_mean_and_no_median(rows, options):
    curves = sf.survfit(FORMULA + "treat", rows, **options)
    text = curves.summary().as_text()
    assert "Mean number of events" in text and "edian" not in text
    assert curves.plot().get_ylabel() == "Mean number of events"
    band = curves.mean_band("placebo").frame
    table = curves.summary_frame(band.index, "mean").query("group == 'treat=placebo'")
    assert_allclose(band[["estimate", "se"]], table[["estimate", "se"]])
    assert curves.compare("rIFN-g", "placebo", 300, what="mean", scale="ratio")["upper"].item() < 1


def test_survival_of_recurrent_events_warns(rows):
    with pytest.warns(SurvformulaWarning, match="several events"):
        sf.survfit(FORMULA + "1", rows, id="id").median()


def test_bad_input(rows):
    everywhere = rows.groupby("id")["death"].transform("max")
    for options, message in [
        ({"terminal": "death"}, "with id="),
        ({"id": "id", "terminal": "enum"}, "must be 0/1"),
        ({"id": "id", "terminal": everywhere}, "after the terminal event for subjects"),
    ]:
        with pytest.raises(SurvformulaError, match=message):
            sf.survfit(FORMULA + "1", rows, **options)
    with pytest.raises(SurvformulaError, match="only curve is what='mean'"):
        sf.survfit(FORMULA + "1", rows, id="id", terminal="death").median()
