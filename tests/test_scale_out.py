"""Threads, processes and a Dask cluster must not change a number."""

from functools import partial

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from distributed.comm import tcp
from numpy.testing import assert_array_equal

import survformula as sf
from survformula.parallel import job_map
from tests.model_cases import every_model, subjects, table


@every_model
def test_threads_do_not_change_a_large_fit(case, monkeypatch):
    data, found = table(n=70_000), []
    for threads in ("1", "3"):
        monkeypatch.setenv("SURVFORMULA_THREADS", threads)
        res = case.fit(data, "x + z")
        curves = case.prediction(res, subjects(data)).summary_frame()
        found.append([*res.params, *res.bse, *curves["estimate"], *curves["se"]])
    assert_array_equal(*found)


def refits(lung, **options):
    def decades(years):
        return years / 10

    formula = "Surv(time, status) ~ decades(age) + tv(sex)"
    varying = sf.fit(formula, lung, **options)
    # Some resamples miss the one row that is marked, and must be reported.
    marked = lung.assign(rare=lung.index == lung.index[lung["time"] == 310][0])
    res = sf.fit("Surv(time, status) ~ decades(age) + rare", marked)
    with pytest.warns(sf.SurvformulaWarning, match="refits failed"):
        boot = res.bootstrap(45, **options)
    cutoff = 65  # noqa: F841
    lasso = sf.model("Surv(time, status) ~ decades(age) + I(age > cutoff) + sex", lung)
    scores = lasso.fit_regularized(0.02).cross_validate(300, folds=3, **options).to_csv()
    return varying.summary().as_csv(), boot.estimates.to_numpy().tolist(), boot.failures, scores


def test_processes_give_the_same_numbers(lung):
    assert refits(lung, n_jobs=2) == refits(lung)


def test_a_dask_cluster_gives_the_same_numbers_and_gets_the_data_once(lung):
    expected = refits(lung)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        job_map(abs, [1], description="Start")

        def tasks_run():
            return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

        before = tasks_run()
        assert refits(lung) == expected
        assert tasks_run() >= before + 2

        payload = np.random.default_rng(1).random(500_000)
        sent = partial(np.take, payload)
        size, jobs = payload.nbytes, range(24)

        def received():
            return sum(client.run(_bytes_received).values())

        client.run(_count_bytes)
        assert job_map(sent, jobs, description="Send") == list(payload[:24])
        assert 2 * size < received() < 2.5 * size


def _count_bytes(dask_worker):
    """From now on, add up the messages that this worker's process reads."""
    dask_worker.received, decode = 0, tcp.from_frames

    def counting(frames, *args, **kwargs):
        dask_worker.received += sum(memoryview(frame).nbytes for frame in frames)
        return decode(frames, *args, **kwargs)

    tcp.from_frames = counting


def _bytes_received(dask_worker):
    return dask_worker.received
