"""Object storage and web servers as they behave: slow, throttled, and short of features or rights."""

import re

import numpy as np
import pytest

import slores_ooc as so
from slores_ooc import events
from slores_ooc.files import remote
from tests.processes import free_port, listening, service, wait_until
from tests.samples import make
from tests.store.proxy import proxy, s3_error
from tests.truth import Truth

X, Y = make(400, 200)


@pytest.fixture
def behind(s3, endpoint, monkeypatch):
    """A bucket's URL, the options that reach it through a proxy, and the proxy."""
    monkeypatch.setattr(remote, "RETRY_DELAYS", (0, 0, 0, 0))
    url, access, _ = s3
    with proxy(endpoint) as server:
        yield url, {"storage_options": access["storage_options"] | {"endpoint_url": server.url}}, server


@pytest.mark.parametrize("name", ["cellranger", "credentials"])
@pytest.mark.parametrize(
    ("status", "code", "tries"), [(503, "SlowDown", 5), (400, "RequestTimeout", 5), (403, "AccessDenied", 1)]
)
def test_tries_go_by_the_status_and_do_not_nest(behind, name, status, code, tries):
    url, access, server = behind
    store = so.ingest(X, f"{url}/{name}", Y, **access)
    server.answer = lambda request: "Range" in request.headers and s3_error(status, code)
    server.seen.clear()
    with pytest.raises(so.SloresError, match=code) as caught:
        store.columns([50])
    assert sum("/values/" in path for _, path in server.seen) == tries and "damaged" not in str(caught.value)


def test_a_chunk_is_one_request_and_requests_overlap(behind):
    url, access, server = behind
    store = so.ingest(X, f"{url}/x", Y, chunk_size=40_000, **access)
    server.seen.clear()
    assert np.array_equal(store.columns().toarray(), X) and len(server.seen) == len(set(server.seen))
    assert {method for method, _ in server.seen} == {"GET"}
    server.delay, server.most_at_once = 0.03, 0
    kept = so.screen(store, ratios=[0.4], threads=1).kept[0]
    assert server.most_at_once > 1 and np.array_equal(kept, so.screen(X, Y, ratios=[0.4]).kept[0])


def test_columns_that_are_close_share_a_request(behind):
    url, access, server = behind
    store, wanted = so.ingest(X, f"{url}/x", Y, **access), [3, 20, 21, 90, 150]
    server.seen.clear()
    assert np.array_equal(store.columns(wanted).toarray(), X[:, wanted])
    assert sum("/values/" in path for _, path in server.seen) == 1


def test_a_folder_marker_is_an_empty_place(s3):
    url, access, system = s3
    system.call_s3("put_object", Bucket=url.removeprefix("s3://"), Key="x/", Body=b"")
    assert so.ingest(X, f"{url}/x", Y, **access).shape == X.shape


def test_a_service_without_conditional_put(behind):
    url, access, server = behind
    server.answer = lambda request: (
        any(name.startswith("If-") for name in request.headers) and s3_error(501, "NotImplemented")
    )
    so.ingest(X[:100], f"{url}/x", Y[:100], **access)
    assert np.array_equal(so.ingest(X[100:], f"{url}/x", Y[100:], append=True, **access).columns().toarray(), X)


def test_a_botocore_without_conditions_does_not_overwrite(s3, monkeypatch):
    from botocore.exceptions import ParamValidationError

    url, access, system = s3
    call = type(system)._call_s3

    async def old(self, method, *arguments, **options):
        if "IfNoneMatch" in options:
            raise ParamValidationError(report="unknown parameter")
        return await call(self, method, *arguments, **options)

    monkeypatch.setattr(type(system), "_call_s3", old)
    folder = remote.RemoteFolder(url, access["storage_options"])
    folder.create("claim", b"first")
    with pytest.raises(FileExistsError):
        folder.create("claim", b"second")
    assert folder.content("claim") == b"first"


def test_a_refused_delete_is_told(behind):
    (url, access, server), notes = behind, []

    def refuse(request):
        keys = re.findall(r"<Key>(.*?)</Key>", request.body.decode()) if request.path.endswith("?delete") else []
        errors = "".join(f"<Error><Key>{key}</Key><Code>AccessDenied</Code></Error>" for key in keys)
        return keys and (200, f"<DeleteResult>{errors}</DeleteResult>".encode())

    server.answer = refuse
    with events.listening(notes.append):
        so.ingest(X, f"{url}/x", Y, **access)
    assert re.search(r"cannot delete \S+\.writer: AccessDenied", str(notes))


def test_a_web_server_that_ignores_ranges(tmp_path):
    so.ingest(X, tmp_path / "x", Y)
    port = free_port()
    with service("http.server", "--bind", "127.0.0.1", "--directory", tmp_path, port):
        wait_until(lambda: listening(port))
        store = so.open_store(f"http://127.0.0.1:{port}/x")
        assert np.array_equal(store.columns([0, 50, 199]).toarray(), X[:, [0, 50, 199]])
        Truth(X, Y, False).check(so.fit_path(store, ratios=[0.5], memory="900kB"))
