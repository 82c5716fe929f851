"""Sources in object storage, on a web server, in pipes, and compressed with zstd."""

import gzip
import subprocess
import sys

import anndata
import numpy as np
import pandas as pd
import pytest

import slores_ooc as so
from slores_ooc.errors import SloresError
from tests.processes import finish, free_port, listening, service, start, wait_until
from tests.samples import make, write_libsvm, write_plink
from tests.scan.test_cluster import cluster

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

X, Y = make(60, 12, kind="genotype")
LABEL = {"label": "y"}
SOURCES = {
    "a.svm": {},
    "a.svm.zst": {},
    "a.csv.zst": LABEL,
    "a.parquet": LABEL,
    "a.parquet.zst": LABEL,
    "a.h5ad": LABEL,
    "a.h5ad.zst": LABEL,
    "a.xlsx": LABEL,
    "a.bed": {},
    "a.bed.zst": {},
    "cells.zarr": LABEL,
    "parts": {},
    "parts/part-*": {},
}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sources")
    frame = pd.DataFrame(X).add_prefix("x")
    write_libsvm(folder / "a.svm", X, Y)
    write_plink(folder / "a", X, Y)
    for ending, writer in {"csv": "to_csv", "parquet": "to_parquet", "xlsx": "to_excel"}.items():
        getattr(frame.assign(y=Y), writer)(folder / f"a.{ending}", index=False)
    cells = anndata.AnnData(X, pd.DataFrame({"y": Y}, [f"c{at}" for at in range(60)]))
    cells.write_h5ad(folder / "a.h5ad")
    cells.write_zarr(folder / "cells.zarr")
    for ending in ("svm", "csv", "parquet", "h5ad", "bed"):
        (folder / f"a.{ending}.zst").write_bytes(zstd.compress((folder / f"a.{ending}").read_bytes()))
    (folder / "parts").mkdir()
    (folder / "parts/_SUCCESS").touch()
    for part in range(12):
        write_libsvm(folder / f"parts/part-{part}", X[5 * part :][:5], Y[5 * part :][:5])
    return folder


def assert_whole(store):
    assert np.array_equal(store.columns().toarray(), X) and np.array_equal(store.labels == store.labels.max(), Y)


@pytest.mark.parametrize("name", [name for name in SOURCES if name.endswith(".zst")])
def test_zstd_whole_and_cut_short(files, tmp_path, name):
    assert_whole(so.ingest(files / name, tmp_path / "x", **SOURCES[name]))
    (tmp_path / name).write_bytes((files / name).read_bytes()[:-5])
    with pytest.raises(SloresError, match=f"{name}.*cut short"):
        so.ingest(tmp_path / name, tmp_path / "y", **SOURCES[name])


def test_sources_in_object_storage(files, s3, tmp_path):
    url, access, system = s3
    system.put(f"{files}/", f"{url}/in/", recursive=True)
    for name, options in SOURCES.items():
        assert_whole(so.ingest(f"{url}/in/{name}", tmp_path / "x", overwrite=True, **options, **access))
    path = so.fit_path(f"{url}/in/a.parquet", ratios=[0.3], **LABEL, **access)
    scores = path.decision_function(f"{url}/in/a.csv.zst", 0, **access)
    np.testing.assert_allclose(scores, X @ path.coef.toarray()[0] + path.intercept[0])


def test_an_error_names_the_url_and_not_the_copy(files, s3, tmp_path):
    url, access, system = s3
    system.pipe({f"{url}/cut.h5ad": (files / "a.h5ad").read_bytes()[:3000], f"{url}/bad.svm": b"1 1:1\n0 2:x\n"})
    for name, message in {"cut.h5ad": "cut short", "bad.svm": "line 2", "absent.csv": "no file"}.items():
        with pytest.raises(SloresError, match=f"^{url}/{name}.*{message}"):
            so.ingest(f"{url}/{name}", tmp_path / "x", **access)


def test_workers_parse_the_parts(files, s3):
    from distributed import Client, get_task_stream

    url, access, system = s3
    system.put(f"{files}/parts/", f"{url}/parts/", recursive=True)
    with cluster(2) as (address, _), Client(address) as client, get_task_stream(client) as tasks:
        assert_whole(so.ingest(f"{url}/parts", f"{url}/x", client=client, **access))
    assert len(tasks.data) >= 12 and len({task["worker"] for task in tasks.data}) == 2
    assert not [
        key for key in system.find(f"{url}/x") if "/segments/" not in key and key.rpartition("/")[2].isdecimal()
    ]


def test_a_web_server(files, tmp_path):
    port = free_port()
    with service("http.server", "--bind", "127.0.0.1", "--directory", files, port):
        wait_until(lambda: listening(port))
        for name in ("a.svm.zst", "a.bed", "a.parquet"):
            assert_whole(so.ingest(f"http://127.0.0.1:{port}/{name}", tmp_path / "x", overwrite=True, **SOURCES[name]))


def test_standard_input(files, tmp_path):
    (tmp_path / "in").write_bytes(gzip.compress((files / "a.csv").read_bytes()))
    with subprocess.Popen(["cat", tmp_path / "in"], stdout=subprocess.PIPE) as cat:
        finish(start("slores_ooc", "ingest", "-", tmp_path / "x", "--label", "y", stdin=cat.stdout))
    assert_whole(so.open_store(tmp_path / "x"))
    with subprocess.Popen(["printf", r"1 1:1\n0 2:x\n"], stdout=subprocess.PIPE) as cat:
        errors = finish(start("slores_ooc", "fit", "-", "--out", tmp_path / "m", stdin=cat.stdout), 2)[1]
    assert "error: standard input, line 2" in errors
