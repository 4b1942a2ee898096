"""The numbers in each table are those of the results that it comes from."""

import io

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import survformula as sf
from survformula import SurvformulaError

LIMITS = ["estimate", "lower", "upper"]
SURV, EVENT, TERMS = "Surv(time, status) ~ ", "Event(time, cause) ~ ", "rx + age + C(differ)"


@pytest.fixture(scope="module")
def colon():
    data = sf.datasets.load("colon").query("etype == 2").dropna(subset="differ")
    return data.assign(cause=data.status * (1 + data.id % 2), site=data.id % 60)


@pytest.fixture(scope="module")
def cox(colon):
    return sf.fit(SURV + TERMS, colon)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def estimated(table):
    return table.frame[table.frame["remark"] == ""]


@pytest.mark.parametrize(
    ("left", "options", "heading"),
    [
        (SURV, {}, "HR"),
        (SURV, {"dist": "weibull"}, "TR"),
        (SURV, {"dist": "spline-odds"}, "OR"),
        (SURV, {"dist": "gaussian"}, "Coefficient"),
        (SURV, {"cluster": "site", "cov_type": "jackknife"}, "HR"),
        (EVENT, {}, "HR"),
        (EVENT, {"hazard": "subdistribution", "cause": 2}, "SHR"),
        (EVENT, {"link": "logit", "cause": 1, "times": [500, 1500]}, "OR"),
        ("State(time, cause) ~ ", {}, "HR"),
    ],
)
def test_every_model_gives_its_own_numbers(colon, left, options, heading):
    res = sf.fit(left + TERMS, colon, **options)
    table, tidy = res.table(alpha=0.1), res.tidy(0.1)
    tidy = tidy[tidy["term"].str.contains("rx|age|differ")]
    expected = tidy[LIMITS] if heading == "Coefficient" else np.exp(tidy[LIMITS])
    assert_allclose(estimated(table)[LIMITS], expected)
    assert_allclose(estimated(table)["pvalue"], tidy["pvalue"])
    tests = res.wald_test_terms().table["pvalue"]
    assert_allclose(table.frame["term_pvalue"].drop_duplicates(), tests)
    assert f" {heading} (90% CI)" in table.as_text()


def test_counts_are_those_of_each_level_and_cause(colon):
    frame = sf.fit(EVENT + "rx", colon).table().frame
    assert list(frame["n"]) == list(colon.groupby("rx").size()) * 2
    assert list(frame["events"]) == list(pd.crosstab(colon.cause, colon.rx).values[1:].ravel())
    one = sf.fit(EVENT + "rx", colon, hazard="subdistribution", cause=2).table().frame
    assert list(one["events"]) == list(frame["events"][3:])


def test_subjects_with_several_rows_count_once():
    heart = sf.datasets.load("heart")
    frame = sf.fit("Surv(start, stop, event) ~ age", heart, id="id").table().frame
    assert (frame["events"][0], frame["n"][0]) == (75, 103)


@pytest.mark.parametrize("term", ["C(rx, contr.sum)", "C(rx, contr.poly)"])
def test_levels_are_against_a_reference_under_any_contrasts(colon, term):
    plain, other = (sf.fit(SURV + each, colon).table().frame for each in ("rx", term))
    pd.testing.assert_frame_equal(plain, other, rtol=1e-6)


def test_curved_and_varying_terms_get_no_ratio(colon):
    res = sf.fit(SURV + "ns(age, 3) + tv(sex)", colon)
    frame = res.table({"age": "Age"}).frame.set_index("variable")
    assert frame["remark"].to_dict() == {"Age": "Non-linear", "sex": "Varies with time"}
    assert frame["estimate"].isna().all()
    assert frame["term_pvalue"]["Age"] == res.wald_test_terms().table["pvalue"].iloc[0]


def test_univariable_fits_use_the_adjusted_rows_and_strata(colon):
    frame = estimated(sf.fit(SURV + "rx + nodes + strata(sex)", colon).table(univariable=True))
    known = colon.dropna(subset="nodes")
    alone = [sf.fit(f"{SURV}{term} + strata(sex)", known).tidy() for term in ("rx", "nodes")]
    expected = np.exp(pd.concat(alone)[LIMITS])
    assert_allclose(frame.query("model == 'Univariable'")[LIMITS], expected)


def test_models_side_by_side_keep_their_own_numbers(colon, cox):
    crude = sf.fit(SURV + "relevel(rx, ref='Obs')", colon, dist="weibull")
    pooled = sf.pool([cox, sf.fit(SURV + TERMS, colon.assign(age=colon.age + colon.id % 9))])
    table = sf.table({"a": crude, "b": cox, "c": pooled})
    frame = estimated(table)
    assert_allclose(frame.query("model == 'a'")["estimate"], np.exp(crude.params.iloc[1:3]))
    assert_allclose(frame.query("model == 'c'")[LIMITS], np.exp(pooled.tidy()[LIMITS]))
    line = next(line for line in table.as_text().splitlines() if line.startswith("  Obs"))
    assert line.split()[2:4] == ["Reference", f"{np.exp(cox.params['rx[T.Obs]']):.2f}"]


def test_tidy_exponentiates(cox):
    assert_allclose(cox.tidy(exponentiate=True)[LIMITS], cox.hazard_ratios().iloc[:, :3])


def test_curves(colon):
    curves = sf.survfit(SURV + "rx", colon)
    table = curves.table([365, 1825], tau=1825, labels={"rx=Obs": "Observation"})
    parts = dict(list(table.frame.groupby("statistic")))
    assert_allclose(parts["median"][LIMITS], curves.median())
    assert_allclose(parts["survival"][LIMITS], curves.summary_frame([365, 1825])[LIMITS])
    assert_allclose(parts["restricted mean"][LIMITS], curves.restricted_mean(1825)[LIMITS])
    assert list(parts["median"]["events"]) == list(colon.groupby("rx")["status"].sum())
    line = next(line for line in table.as_text().splitlines() if line.startswith("Observation"))
    rate = 100 * curves.summary_frame(1825)[LIMITS].iloc[2]
    assert "{:.1f} ({:.1f}, {:.1f})".format(*rate) in line
    assert "NR, not reached" in table.as_text()


def test_curves_of_causes_and_of_recurrent_events(colon):
    curves = sf.survfit(EVENT + "rx", colon)
    frame = curves.table(1000).frame
    assert_allclose(frame[LIMITS], curves.summary_frame(1000)[LIMITS])
    assert list(frame["events"]) == list(pd.crosstab(colon.rx, colon.cause).values[:, 1:].ravel())
    counts = sf.survfit("Surv(tstart, tstop, status) ~ treat", sf.datasets.load("cgd"), id="id")
    assert_allclose(counts.table(200).frame[LIMITS], counts.summary_frame(200, "mean")[LIMITS])


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_subgroups_match_the_stratified_model_with_every_interaction(colon, options):
    data = colon.query("rx != 'Lev'").assign(arm=lambda d: (d.rx != "Obs") * 1)
    res = sf.fit(SURV + "C(arm) + age + C(differ)", data, **options)
    frame = res.subgroups("arm", "differ").tidy()
    own = {f"{v}{k}": data[v] * (data.differ == k) for v in ("arm", "age") for k in (1, 2, 3)}
    joint = sf.fit(f"{SURV}{' + '.join(own)} + strata(differ)", data.assign(**own), **options)
    assert_allclose(frame[LIMITS][1:], np.exp(joint.tidy()[LIMITS][:3]), rtol=1e-5)
    test = joint.wald_test("arm1 = arm2, arm2 = arm3")
    assert_allclose(frame["interaction_pvalue"][1:], test.pvalue, rtol=1e-5)
    assert_allclose(frame["estimate"][0], np.exp(res.params.iloc[0]))
    treated = data[data.arm == 1].groupby("differ")["status"]
    assert list(frame["events_exposed"][1:]) == list(treated.sum())
    assert list(frame["n_exposed"][1:]) == list(treated.size())


def test_subgroups_by_an_expression(colon, cox):
    frame = cox.subgroups("rx", "age >= 65").tidy().set_index(["exposed", "level"])
    old = sf.fit(SURV + TERMS, colon.query("age >= 65"))
    assert_allclose(frame["estimate"]["Obs", True], np.exp(old.params["rx[T.Obs]"]))


def test_a_subgroup_without_an_estimate_says_why(colon):
    alive, lev = colon.status == 0, colon.rx == "Lev"
    part = np.select([alive & (colon.id < 60), (alive | ~lev) & (colon.id < 200)], ["a", "b"], "c")
    groups = sf.fit(SURV + "rx", colon.assign(part=part)).subgroups("rx", "part")
    frame = groups.tidy().query("exposed == 'Obs'").set_index("level")
    assert list(frame["remark"]) == ["", "No events", "No events in an arm", ""]
    assert frame["estimate"][["a", "b"]].isna().all()
    assert "No events" in [text.get_text() for text in groups.plot().texts]


def test_an_exposure_confounded_within_a_subgroup_is_not_estimated(colon):
    data = colon.assign(twin=np.where(colon.sex == 1, colon.node4, colon.obstruct))
    frame = sf.fit(SURV + "node4 + twin", data).subgroups("node4", "sex").tidy()
    assert list(frame["remark"]) == ["", "", "Not estimable"]


def test_the_forest_draws_the_table(cox):
    ax = cox.plot_forest(labels={"rx": "Treatment"})
    marks = [line.get_xdata()[0] for line in ax.lines if line.get_marker() == "s"]
    assert_allclose(marks, cox.table().frame["estimate"])
    assert {"Treatment", "Reference", "154/300"} <= {text.get_text() for text in ax.texts}
    ax.figure.canvas.draw()
    box = ax.get_tightbbox()
    assert box.x0 >= 0 and box.x1 <= ax.figure.bbox.x1


def test_labels_stay_text(cox):
    odd = "<b>*a*</b> | [x](y) $1$"
    table = cox.table({"age": odd})
    assert r"| &lt;b&gt;\*a\*&lt;/b&gt; \| \[x\](y) \$1\$ |" in table.as_markdown()
    assert "<b>" not in table.as_html()
    assert r"\$1\$" in table.as_latex()
    assert r"| rx\[T.Obs\] |" in cox.summary().as_markdown()
    assert_allclose(pd.read_csv(io.StringIO(table.as_csv()))["estimate"], table.frame["estimate"])


def test_word_files_hold_the_same_cells(cox, tmp_path):
    docx = pytest.importorskip("docx")
    table, path = cox.table({"age": "<w:b/> & age"}, univariable=True), tmp_path / "table.docx"
    table.to_docx(path)
    rows = [[cell.text for cell in row.cells] for row in docx.Document(path).tables[0].rows]
    assert rows[0][2:] == ["Univariable"] * 2 + ["Adjusted"] * 2
    lines = table.as_text().splitlines()[3 : 1 + len(rows)]
    assert [" ".join(row).split() for row in rows[2:]] == [line.split() for line in lines]
    cox.summary().to_docx(path)
    assert docx.Document(path).tables[0].cell(1, 0).text == "rx[T.Lev+5FU]"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.table({"agee": "Age"}), "Did you mean 'age'"),
        (lambda res: res.table({"rx=Obz": "None"}), "Did you mean 'rx=Obs'"),
        (lambda res: res.table({"age": {1: "One"}}), r"fit it as C\(age\)"),
        (lambda res: res.table(["Age"]), "must be a dict"),
        (lambda res: res.table(univariable=True).plot(), "one model"),
        (lambda res: sf.table([res, res], names=["a"]), "2 different names"),
        (lambda res: sf.table([res, 3]), "fitted regression models"),
        (lambda res: res.subgroups("rxx", "sex"), "Did you mean 'rx'"),
        (lambda res: res.subgroups("rx", "sexx"), "Did you mean 'sex'"),
        (lambda res: res.subgroups("rx", "age"), "Group it"),
        (lambda res: res.subgroups("rx", "rx"), "is the exposure"),
        (lambda res: res.subgroups("rx", "time > 9"), "reads the outcome"),
        (lambda res: res.subgroups("rx", []), "one or more columns"),
    ],
)
def test_bad_input(cox, call, message):
    with pytest.raises(SurvformulaError, match=message):
        call(cox)


def test_what_is_not_built_is_refused(colon):
    with pytest.raises(SurvformulaError, match="no single effect"):
        sf.fit(SURV + "rx * sex", colon).subgroups("rx", "node4")
    with pytest.raises(SurvformulaError, match=r"cause\(k\)"):
        sf.fit(EVENT + "rx", colon).subgroups("rx", "sex")
    with pytest.raises(SurvformulaError, match="multi-state"):
        sf.fit("State(time, cause) ~ rx", colon).table(univariable=True)
    with pytest.raises(SurvformulaError, match="intercept"):
        sf.fit(SURV + "rx + age - 1", colon, dist="weibull").table(univariable=True)


def test_levels_are_named_beside_tt_terms_and_in_a_transition_with_its_own(colon):
    res = sf.fit(SURV + "rx + tt(sex)", colon[:200], tt=lambda x, t: np.c_[x, x * np.log(t)])
    assert list(res.table().frame["level"]) == ["Lev", "Lev+5FU", "Obs", *res.params.index[2:]]
    assert_allclose(estimated(res.table())["estimate"], np.exp(res.params))
    res = sf.fit("State(time, cause) ~ age", colon, transitions={("entry", 2): "~ rx"})
    assert list(res.table().frame["level"]) == ["", "Lev", "Lev+5FU", "Obs"]
    assert_allclose(estimated(res.table())["estimate"], np.exp(res.params))


def test_curves_within_strata_are_counted(lung):
    lung["old"] = lung["age"] > 60
    found = sf.survfit("Surv(time, status) ~ sex | old", lung).table()
    cells = (lung["status"] == 2).groupby([lung["sex"], lung["old"]]).agg(["sum", "size"])
    assert found.frame[["events", "n"]].to_numpy().tolist() == cells.to_numpy().tolist()
    assert "Events/N" in found.as_text()
