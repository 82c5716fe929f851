import json
import os
from contextlib import ExitStack, contextmanager

import numpy as np
import pytest
from distributed import Client

import slores_ooc as so
from slores_ooc import events
from slores_ooc.scan.cluster import MAX_TASKS, Cluster
from tests.processes import finish, free_port, listening, service, slores, start, wait_until
from tests.samples import make
from tests.truth import Truth

pytestmark = pytest.mark.slow
X, Y = make(200, 3000)
OPTIONS = {"n_lambdas": 12, "min_ratio": 0.1, "standardize": True, "memory": "800kB"}
#: By default, Dask tries to reach a dead process for 30 seconds.
IMPATIENT = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "8s"}
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def worker(address, memory, env=None):
    limits = "--nthreads", 1, "--resources", f"slores-memory={memory}"
    return service("dask", "worker", address, *limits, "--no-nanny", *LOOPBACK, env=IMPATIENT | (env or {}))


@contextmanager
def cluster(workers, env=None, scheduler_arguments=(), protocol="tcp", memory=1_200_000):
    """`dask scheduler` and `dask worker`, as a user would start them. Yields the address and the processes.

    A fit may add so little `memory` to a worker that it takes several rounds.
    """
    port = free_port()
    address = f"{protocol}://127.0.0.1:{port}"
    with ExitStack() as stack:
        scheduler = ["scheduler", "--port", port, "--protocol", protocol, *LOOPBACK, *scheduler_arguments]
        processes = [stack.enter_context(service("dask", *scheduler, env=env if protocol == "tls" else None))]
        for _ in range(workers):
            processes.append(stack.enter_context(worker(address, memory, env)))
        wait_until(lambda: listening(port))
        yield address, processes


@contextmanager
def connected(address, workers):
    with Client(address, timeout=8, set_as_default=False) as client:
        client.wait_for_workers(workers, timeout=120)
        yield client


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return so.ingest(X, tmp_path_factory.mktemp("cluster") / "x", Y, chunk_size=40_000)


def assert_same_objectives(fitted):
    truth, threads = Truth(X, Y, True), so.fit_path(X, Y, **{**OPTIONS, "memory": None})
    assert fitted.converged.sum() == 12
    for index in range(12):
        assert truth.value_of(fitted, index) == pytest.approx(truth.value_of(threads, index), abs=1e-6 * truth.null)


def test_two_workers_give_what_threads_give_even_if_one_is_killed(tmp_path, store):
    scheduler_file = tmp_path / "scheduler.json"
    with (
        cluster(2, None, ["--scheduler-file", scheduler_file]) as (address, processes),
        connected(address, 2) as client,
    ):
        np.save(tmp_path / "x.npy", np.asfortranarray(X))
        assert (
            so.ingest(tmp_path / "x.npy", tmp_path / "x", Y, client=client, chunk_size=40_000).fingerprint
            == store.fingerprint
        )
        assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
        assert (
            so.screen(store, ratios=[0.8], client=client).kept[0].tolist()
            == so.screen(store, ratios=[0.8]).kept[0].tolist()
        )
        flags = "--n-lambdas", 12, "--min-ratio", 0.1, "--standardize", "--out", tmp_path / "model"
        finish(start("slores_ooc", "fit", store.path, *flags, "--scheduler-file", scheduler_file))
        assert_same_objectives(so.load_model(tmp_path / "model"))

        X_bad = np.asfortranarray(X).copy("F")
        X_bad[3, 2999] = np.nan
        np.save(tmp_path / "x.npy", X_bad)
        with pytest.raises(ValueError, match="row 3, column 2999"):
            so.ingest(tmp_path / "x.npy", tmp_path / "bad", Y, client=client, chunk_size=40_000)

        def kill_mid_scan(event):
            if isinstance(event, events.Progress) and (event.stage, event.done) == ("scan 1", 20):
                processes[1].kill()

        with events.listening(kill_mid_scan):
            assert_same_objectives(so.fit_path(store, client=client, **OPTIONS))
        assert processes[1].wait(1) == -9


def test_the_graph_stays_small_at_100_000_chunks():
    with cluster(1) as (address, _), connected(address, 1) as client:
        results = {}
        Cluster(client).run(np.arange(100_000).__getitem__, range(100_000), results.__setitem__)
        assert results == {index: index for index in range(100_000)}
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) <= MAX_TASKS + 1


def test_a_lost_scheduler_is_a_clear_error_and_the_fit_resumes(tmp_path, store):
    with cluster(1) as (address, processes), connected(address, 1) as client:

        def kill_after_a_checkpoint(event):
            if (tmp_path / "saved").exists() and getattr(event, "stage", "").startswith("scan"):
                processes[0].kill()

        with events.listening(kill_after_a_checkpoint), pytest.raises(so.SloresError, match="lost the connection"):
            so.fit_path(store, client=client, checkpoint=tmp_path / "saved", **OPTIONS)
    fitted = so.fit_path(store, checkpoint=tmp_path / "saved", **OPTIONS)
    assert fitted.record["resumed"] > 0
    assert_same_objectives(fitted)
    quick = {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "1s"}
    errors = finish(start("slores_ooc", "screen", store.path, "--scheduler", address, env=quick), 1)[1]
    assert "cannot connect to the Dask scheduler" in errors


@pytest.mark.parametrize(
    ("package", "message"),
    [("raise ImportError('absent')", "cannot import"), ("__version__ = '0.1'", "has slores-ooc 0.1")],
)
def test_a_worker_without_this_package_is_named_before_any_work(tmp_path, monkeypatch, store, package, message):
    (tmp_path / "slores_ooc.py").write_text(package)
    monkeypatch.chdir(tmp_path)
    with cluster(1, {"PYTHONPATH": str(tmp_path)}) as (address, _), connected(address, 1) as client:
        with pytest.raises(so.SloresError, match=f"worker at tcp://127.0.0.1.*{message}"):
            so.fit_path(store, client=client)
        assert not any(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_a_worker_that_cannot_see_the_store_is_named():
    only_here = so.ingest(X[:, :20], "memory://only-here", Y, overwrite=True)
    with (
        cluster(1) as (address, _),
        connected(address, 1) as client,
        pytest.raises(so.SloresError, match="cannot see the store"),
    ):
        so.fit_path(only_here, client=client)


def test_tls_comes_from_dasks_own_configuration(tmp_path, store):
    from distributed import Security

    security, prefix = Security.temporary(), "DASK_DISTRIBUTED__COMM__"
    (tmp_path / "cert.pem").write_text(security.tls_ca_file)
    (tmp_path / "key.pem").write_text(security.tls_client_key)
    env = {f"{prefix}REQUIRE_ENCRYPTION": "True", f"{prefix}TLS__CA_FILE": str(tmp_path / "cert.pem")}
    for role in ("SCHEDULER", "WORKER", "CLIENT"):
        env |= {f"{prefix}TLS__{role}__{part.upper()}": str(tmp_path / f"{part}.pem") for part in ("cert", "key")}
    with cluster(1, env, protocol="tls") as (address, _):
        output = finish(start("slores_ooc", "screen", store.path, "--scheduler", address, "--json", env=env))[0]
    assert json.loads(output)["n_kept"] == slores("screen", store.path, "--json")["n_kept"]


def test_workers_flag_starts_a_local_cluster(tmp_path, store):
    flags = "--n-lambdas", 12, "--min-ratio", 0.1, "--standardize", "--out", tmp_path / "model"
    finish(start("slores_ooc", "fit", store.path, *flags, "--workers", 2))
    assert_same_objectives(so.load_model(tmp_path / "model"))
    assert sorted(os.listdir(tmp_path)) == ["model", "model.run.json"]
