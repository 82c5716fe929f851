"""Workers gather and solve, and the driver only coordinates."""

import os
import re
from contextlib import ExitStack

import numpy as np
import pytest
from distributed import Client, LocalCluster

import slores_ooc as so
from slores_ooc import events
from slores_ooc.pipeline.crew import spread
from slores_ooc.scan import seats
from slores_ooc.store.store import StoreReader
from tests.processes import start, wait_until
from tests.samples import make
from tests.scan.test_cluster import cluster, connected, worker

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:the chosen lambda")]
X, Y = make(200, 3000)
PATH = {"n_lambdas": 10, "min_ratio": 0.15, "standardize": True, "tol": 1e-9}
ROOM = 2_500_000


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return so.ingest(X, tmp_path_factory.mktemp("solving") / "x", Y, chunk_size=200_000)


@pytest.fixture(scope="module")
def running():
    with cluster(2, memory=ROOM) as (address, _), connected(address, 2) as client:
        yield address, client


def n_seated():
    return len(seats._SEATED)


def assert_same(path, truth):
    assert path.converged.all() and path.chosen_index == truth.chosen_index and path.stopped == truth.stopped
    for ours, theirs in zip(path.terms.coefs, truth.terms.coefs, strict=True):
        np.testing.assert_allclose(ours.toarray(), theirs.toarray(), atol=2e-3)
    for ours, theirs in ((path.cv, truth.cv), (path.validation, truth.validation)):
        if theirs is not None:
            np.testing.assert_allclose(ours.scores[..., 0], theirs.scores[..., 0], atol=2e-3)
    shared, here, there = np.intersect1d(path.features.indices, truth.features.indices, return_indices=True)
    np.testing.assert_allclose(path.features.deviation[here], truth.features.deviation[there])
    assert len(shared) > 3


@pytest.mark.parametrize(
    "options",
    [
        {"standardize": False},
        {"cv": 3, "covariates": X[:, :2] ** 2, "sample_weight": 1.0 + np.arange(200) % 3},
        {
            "y": np.digitize(
                X[:, :9] @ (1 / X[:, :9].std(axis=0)), np.quantile(X[:, :9] @ (1 / X[:, :9].std(axis=0)), [0.3, 0.7])
            ),
            "cv": 2,
            "min_ratio": 0.4,
        },
        {"split": np.array(["train", "train", "val", "test"] * 50), "patience": 2, "l1_ratio": 0.7},
        {"max_features": 12, "unpenalized": [5], "offset": X[:, 7] / 3},
    ],
    ids=["plain", "folds", "classes and folds", "split", "limited"],
)
@pytest.mark.filterwarnings("ignore:the path ends")
def test_workers_give_what_threads_give_and_the_driver_reads_no_columns(running, store, monkeypatch, options):
    truth, take, read = so.fit_path(store, **PATH | options), StoreReader.take_raw, []
    monkeypatch.setattr(StoreReader, "take_raw", lambda data, some: read.append(len(some)) or take(data, some))
    path = so.fit_path(store, client=running[1], **PATH | options)
    assert_same(path, truth)
    assert sum(read) <= 1 + len(path.features.indices) * ("split" in options)  # for the test rows' scores
    assert path.scans and not any(running[1].run(n_seated).values())


@pytest.mark.parametrize("kind", ["sparse", "genotype"])
def test_other_layouts(running, tmp_path, kind):
    store = so.ingest(make(300, 4000, kind=kind)[0], tmp_path / "x", make(300, 4000, kind=kind)[1])
    path, truth = (so.fit_path(store, client=client, cv=2, **PATH) for client in (running[1], None))
    np.testing.assert_allclose(path.decision_function(store, 9), truth.decision_function(store, 9), atol=5e-3)
    assert path.converged.all()


def test_workers_may_be_lost_at_any_step(running, store, monkeypatch):
    ask, rng, losses = seats.Seats.ask, np.random.default_rng(0), []

    def unlucky(self, calls):
        if rng.random() < 0.04:
            losses.append(running[1].run(seats._vacate, [calls[0][0].future.key]))
        return ask(self, calls)

    monkeypatch.setattr(seats.Seats, "ask", unlucky)
    options = PATH | {"cv": 2, "patience": 6}
    assert_same(so.fit_path(store, client=running[1], **options), so.fit_path(store, **options))
    assert len(losses) > 2


def test_the_largest_worker_is_killed_while_solving(running, store):
    (address, client), notes = running, []
    with worker(address, 20 * ROOM) as doomed:
        client.wait_for_workers(3, timeout=120)

        def kill(event):
            notes.append(str(event))
            if isinstance(event, events.Progress) and event.stage.startswith("solve") and event.done == 5:
                doomed.kill()

        with events.listening(kill):
            path = so.fit_path(store, client=client, cv=2, **PATH)
    assert_same(path, so.fit_path(store, cv=2, **PATH))
    assert sum("lost the worker" in note for note in notes) == 1


def test_a_worker_that_begins_anew_at_its_address(running, store):
    client, begun = running[1], []

    def forget_everything():
        for occupant in seats._SEATED.values():
            occupant.__init__(None)

    def restart(event):
        if isinstance(event, events.Progress) and event.stage.startswith("solve") and event.done == 4 and not begun:
            begun.append(client.run(forget_everything))

    with events.listening(restart):
        assert_same(so.fit_path(store, client=client, **PATH), so.fit_path(store, **PATH))
    assert begun


def test_a_worker_that_is_busy_with_another_task_is_not_waited_for(running, store, tmp_path):
    client, done = running[1], tmp_path / "done"
    other = client.submit(wait_until, done.exists, workers=[min(client.nthreads())])
    wait_until(lambda: any(client.processing().values()))
    path = so.fit_path(store, client=client, **PATH)
    assert not other.done() and path.converged.sum() == 10
    done.touch()
    other.result()


def test_a_killed_driver_leaves_nothing_on_the_workers(running, store, tmp_path):
    address, client = running
    driver = start("slores_ooc", "fit", store.path, "--cv", 3, "--scheduler", address, "--out", tmp_path / "m")
    wait_until(lambda: any(client.run(n_seated).values()))
    driver.kill()
    driver.communicate()
    wait_until(lambda: not any(client.run(n_seated).values()))


def local_cluster(workers, **options):
    quiet = {"dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0", "host": "127.0.0.1"}
    scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    return LocalCluster(
        n_workers=workers, processes=False, protocol="tcp://", scheduler_kwargs=scheduler, **quiet, **options
    )


def test_a_working_set_that_fits_no_worker_says_what_would_do(store):
    def fit(memory):
        with (
            local_cluster(1, threads_per_worker=1, resources={"slores-memory": memory}) as local,
            Client(local, set_as_default=False) as client,
        ):
            return so.fit_path(store, client=client, **PATH)

    with pytest.raises(so.SloresError, match=r"do not fit any worker.*slores-memory"):
        fit(100_000)
    with pytest.warns(so.SloresWarning, match="does not fit any worker"):
        stopped = fit(350_000).stopped
    assert fit(int(re.search(r"slores-memory=(\d+)", stopped)[1])).converged.sum() == 10


def test_an_adaptive_cluster_that_starts_empty(store):
    with local_cluster(0, threads_per_worker=2) as local, Client(local, set_as_default=False) as client:
        local.adapt(minimum=0, maximum=1, interval="200ms")
        assert_same(so.fit_path(store, client=client, **PATH), so.fit_path(store, **PATH))


def test_a_late_worker_that_cannot_see_the_store_is_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    store = so.ingest(X, "/proc/self/cwd/x", Y, chunk_size=200_000)  # as a mount that one node lacks
    with cluster(1) as (address, processes), connected(address, 1) as client, ExitStack() as late:

        def replace_worker(event):
            if getattr(event, "stage", "").startswith("scan") and processes[1].poll() is None:
                os.chdir(os.path.dirname(so.__file__) + "/..")
                late.enter_context(worker(address, ROOM))
                os.chdir(tmp_path)
                processes[1].kill()
                processes[1].wait()

        with events.listening(replace_worker), pytest.raises(so.SloresError, match=r"the worker at .* cannot see"):
            so.fit_path(store, client=client, **PATH)


@pytest.mark.parametrize(
    ("problems", "threads", "counts"),
    [(6, [1, 1], [3, 3]), (6, [4, 1, 1], [4, 1, 1]), (2, [8, 8, 8], [1, 1]), (9, [2, 1], [6, 3])],
)
def test_problems_are_spread_by_threads(problems, threads, counts):
    shares = spread(problems, threads)
    assert list(map(len, shares)) == counts and [at for share in shares for at in share] == list(range(problems))


@pytest.mark.parametrize(
    "options",
    [
        {"multi_class": "multinomial", "cv": 2},
        {"multi_class": "grouped", "cv": 2, "patience": 2},
        {"feature_groups": np.arange(3000) % 1500},
    ],
    ids=["multinomial", "grouped", "groups"],
)
def test_tied_coefficients_on_workers(store, running, options):
    options = options | {
        "y": Y + (X[:, 5] > X[:, 5].mean()),
        "ratios": [0.9, 0.75, 0.6],
        "standardize": True,
        "tol": 1e-9,
    }
    path, truth = so.fit_path(store, client=running[1], **options), so.fit_path(X, **options)
    assert path.converged.all() and path.scans > 1 and path.n_nonzero.tolist() == truth.n_nonzero.tolist()
    for ours, theirs in zip(path.coef, truth.coef, strict=True):
        np.testing.assert_allclose(ours.toarray(), theirs.toarray(), atol=1e-4)
    if truth.cv:
        np.testing.assert_allclose(path.cv.folds(), truth.cv.folds(), atol=1e-4)


def test_groups_are_screened_on_workers(store, running):
    options = {"ratios": [0.9], "feature_groups": np.arange(3000) % 1500, "covariates": X[:, :2], "l1_ratio": 0.9}
    found = so.screen(store, client=running[1], **options).kept[0]
    assert 0 < len(found) < 1000 and found.tolist() == so.screen(store, **options).kept[0].tolist()
