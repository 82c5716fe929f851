"""A store or an output has the very name that it was given, and no work on it touches a neighbour."""

import uuid

import fsspec
import numpy as np
import pytest

import slores_ooc as so
from slores_ooc import files
from tests.processes import slores
from tests.samples import make, write_libsvm

X, Y = make(60, 8)
NAMES = ["run[1]", "run?", "run*", "run1?x", "run1#x", "run%31", "run1::x", "run 1", "run"]


@pytest.fixture(params=["disk", "memory", "s3"])
def place(request, tmp_path):
    """A folder's URL, the options that reach it, and a function that reads all its files."""
    if request.param == "s3":
        url, access, system = request.getfixturevalue("s3")
    elif request.param == "memory":
        url, access, system = f"memory://{uuid.uuid4().hex}", {}, fsspec.filesystem("memory")
    else:
        url, access, system = str(tmp_path), {}, fsspec.filesystem("file")
    root = system._strip_protocol(url)
    return url, access, lambda: {path[len(root) + 1 :]: system.cat_file(path) for path in system.find(root)}


@pytest.mark.parametrize("name", NAMES)
def test_the_life_of_a_store_leaves_its_neighbour_alone(place, name):
    url, access, contents = place
    so.ingest(X, f"{url}/run1", Y, **access)
    neighbour, store = contents(), f"{url}/{name}"
    with pytest.raises(ValueError, match="NaN"):
        so.ingest(X * np.nan, store, Y, **access)
    assert contents() == neighbour
    so.ingest(X, store, Y, **access)
    so.ingest(X[:30], store, Y[:30], overwrite=True, **access)
    so.ingest(X[30:], store, Y[30:], append=True, **access)
    compacted = so.compact(store, purge=True, **access)
    assert store in repr(compacted)
    np.testing.assert_array_equal(compacted.columns().toarray(), X)
    after = contents()
    own = {key for key in after if key.startswith(f"{name}/")}
    assert {key: after[key] for key in after.keys() - own} == neighbour
    assert len(own) == len(neighbour)  # no claim and no old segment is left


@pytest.mark.parametrize("name", NAMES)
def test_models_checkpoints_and_exports_have_their_own_names(place, name):
    url, access, contents = place
    for key in ("run1/run1.checkpoint", f"{name}/run1.checkpoint", f"{name}/run1"):
        files.open_folder(url, access.get("storage_options")).write(key, b"mine")
    before = contents()
    stem = f"{url}/{name}/{name}"
    fitted = so.fit_path(X, Y, ratios=[0.5, 0.3], checkpoint=f"{stem}.checkpoint", **access)
    fitted.save(f"{stem}.model", **access)
    fitted.save(f"{stem}.checkpoint", **access)
    folder, key = files.locate(f"{stem}.checkpoint", access.get("storage_options"))
    folder.delete(key)
    so.screen(X, Y, **access).export(f"{stem}.csv")
    assert (so.load_model(f"{stem}.model", **access).coef != fitted.coef).nnz == 0
    after = contents()
    assert after.keys() - before.keys() == {f"{name}/{name}.model", f"{name}/{name}.csv"}
    assert before.items() <= after.items()


def test_the_command_line_writes_and_shows_the_literal_url(s3, tmp_path):
    bucket, _, system = s3
    source, out = write_libsvm(tmp_path / "x.svm", X, Y), f"{bucket}/me@lab/fit?[1]"
    assert slores("fit", source, "--out", out, "--n-lambdas", 2, "--json")["model"] == out
    assert [f"s3://{key}" for key in system.find(bucket)] == [out, f"{out}.run.json"]


def test_deleting_an_object_spares_the_prefix_of_the_same_name(s3):
    bucket, access, system = s3
    for key in ("model", "model/notes"):
        system.pipe_file(f"{bucket}/{key}", b"mine")
    files.open_folder(bucket, access["storage_options"]).delete("model")
    assert [f"s3://{key}" for key in system.find(bucket)] == [f"{bucket}/model/notes"]


def test_a_name_that_the_back_end_would_cut_is_refused(s3):
    bucket, access, system = s3
    for url in (f"{bucket}/run?versionId=1", f"simplecache::{bucket}/run::1"):
        with pytest.raises(so.SloresError, match=r"\?, # or ::"):
            so.ingest(X, url, Y, **access)
    assert not system.find(bucket)


def test_a_file_at_the_top_of_a_url_is_not_written_locally(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    url = f"memory://{uuid.uuid4().hex}"
    so.fit_path(X, Y, ratios=[0.5]).save(url)
    assert fsspec.filesystem("memory").isfile(url) and not list(tmp_path.iterdir())


def test_a_step_up_from_a_link_leads_where_the_system_says(tmp_path):
    (tmp_path / "far" / "deep").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "far" / "deep")
    so.ingest(X, tmp_path / "x", Y)
    so.ingest(X[:30], tmp_path / "link" / ".." / "x", Y[:30], overwrite=True)
    assert [so.open_store(tmp_path / name).shape[0] for name in ("x", "far/x")] == [60, 30]


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://bucket/run?1.zarr", "s3://bucket/run?1.zarr"),
        ("s3://bucket/me@lab/x", "s3://bucket/me@lab/x"),
        ("s3://bucket/model?token=hidden", "s3://bucket/model?***"),
        ("https://host/model?hidden", "https://host/model?***"),
        ("sftp://me:hid/den@host/x", "sftp://***@host/x"),
        ("s3://key:hidden@bucket/x", "s3://***@bucket/x"),
    ],
)
def test_redaction_hides_credentials_and_not_names(url, shown):
    assert files.redact(f"at {url} now") == f"at {shown} now"


def test_a_missing_model_is_named_without_its_query():
    with pytest.raises(OSError, match=r"memory://folder/model\?\*\*\*") as caught:
        so.load_model("memory://folder/model?token=hidden")
    assert "hidden" not in str(caught.value)
