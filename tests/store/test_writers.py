"""Two writers whom flock does not keep apart, as on two nodes of Lustre or NFS."""

import errno
import fcntl
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from types import SimpleNamespace

import numpy as np
import pytest
import s3fs
from botocore.exceptions import ClientError
from s3fs.errors import translate_boto_error

import slores_ooc as so
from slores_ooc import files
from slores_ooc.intake import ingest as ingesting
from slores_ooc.store import lock
from tests.processes import wait_until
from tests.samples import make

#: Batches of ten rows. The first column tells which batch a row is from.
BATCHES = [np.column_stack([np.full(10, number), make(10, 5, number)[0]]) for number in range(4)]
LABELS = np.arange(10) % 2


def put(store, number, **options):
    return so.ingest(BATCHES[number], store, LABELS, threads=1, **options)


def batches_in(store, **access):
    so.verify(store, **access)
    X = so.open_store(store, **access).columns().toarray()
    numbers = X[::10, 0].astype(int).tolist()
    np.testing.assert_array_equal(X, np.vstack([BATCHES[number] for number in numbers]))
    return numbers


def replace_flock(monkeypatch, number=None):
    """With one that always succeeds, or that fails with this error number."""

    def flock(*_):
        if number:
            raise OSError(number, os.strerror(number))

    monkeypatch.setattr(lock, "fcntl", SimpleNamespace(**{**vars(fcntl), "flock": flock}))


@pytest.fixture
def no_exclusion(monkeypatch):
    """Each writer takes the other for dead."""
    replace_flock(monkeypatch)
    monkeypatch.setattr(lock, "_running", lambda pid: False)


def after_writing(monkeypatch, action):
    """Run `action` once, between the next segment and its commit."""
    write = ingesting.write_segment

    def interrupted(change, *arguments):
        monkeypatch.setattr(ingesting, "write_segment", write)
        written = write(change, *arguments)
        action(change)
        return written

    monkeypatch.setattr(ingesting, "write_segment", interrupted)


class Writer(threading.Thread):
    """Does a job, and stalls before its n-th file operation until it is told to go on."""

    def __init__(self, job, stall_at):
        super().__init__(daemon=True)
        self.job, self.stall_at, self.steps, self.outcome = job, stall_at, 0, None
        self.resting, self.go_on = threading.Event(), threading.Event()
        self.start()
        self.resting.wait()

    def step(self):
        self.steps += 1
        if self.steps == self.stall_at:
            self.resting.set()
            self.go_on.wait()

    def run(self):
        try:
            self.outcome = self.job()
        except Exception as error:
            self.outcome = error
        self.resting.set()

    def succeeded(self):
        self.go_on.set()
        self.join()
        assert isinstance(self.outcome, so.Store | so.SloresError), repr(self.outcome)
        return isinstance(self.outcome, so.Store)


@pytest.fixture
def stepwise(monkeypatch):
    def counted(function):
        def call(*arguments, **options):
            if isinstance(writer := threading.current_thread(), Writer):
                writer.step()
            return function(*arguments, **options)

        return call

    monkeypatch.setattr(os, "fsync", lambda descriptor: None)  # hundreds of stores, and no power cut
    for name in ("content", "children", "delete", "delete_if_empty", "sync"):
        monkeypatch.setattr(files.Folder, name, counted(getattr(files.Folder, name)))
    monkeypatch.setattr(os, "replace", counted(os.replace))


#: What each job does to a store, and to the list of the batches in it.
JOBS = {
    "append": (lambda store, n: put(store, n, append=True), lambda held, n: [*held, n]),
    "overwrite": (lambda store, n: put(store, n, overwrite=True), lambda held, n: [n]),
    "create": (lambda store, n: put(store, n), lambda held, n: [None] if held else [n]),
    "purge": (lambda store, n: so.compact(store, purge=True, threads=1), lambda held, n: held),
    "fail": (lambda store, n: so.ingest(BATCHES[n] * np.nan, store, LABELS, append=True, threads=1), None),
}


@pytest.mark.parametrize(
    ("held", "first", "second"),
    [
        ([0, 1], "append", "append"),
        ([0, 1], "append", "purge"),
        ([0, 1], "append", "fail"),
        ([0, 1], "append", "overwrite"),
        ([0, 1], "purge", "append"),
        ([0, 1], "overwrite", "append"),
        ([], "create", "create"),
        ([], "create", "fail"),
        ([], "fail", "append"),
    ],
)
def test_wherever_writers_stall_the_store_holds_just_what_was_committed(
    tmp_path, no_exclusion, stepwise, held, first, second
):
    original, store = tmp_path / "original", tmp_path / "store"
    for number in held:
        put(original, number, append=True)

    def begin(name, number, stall_at):
        return Writer(lambda: JOBS[name][0](store, number), stall_at)

    def reset():
        shutil.rmtree(store, ignore_errors=True)
        if held:
            shutil.copytree(original, store)

    def after(jobs):
        batches = held
        for name, number in jobs:
            batches = JOBS[name][1](batches, number)
        return batches

    reset()
    steps, rng = begin(first, 2, None).steps, np.random.default_rng(0)
    for moment in range(1, steps + 1):
        for other_moment in (None, *rng.integers(1, steps + 1, 2)):
            reset()
            one = begin(first, 2, moment)
            other = begin(second, 3, other_moment)
            done = [job for job, writer in (((first, 2), one), ((second, 3), other)) if writer.succeeded()]
            found = batches_in(store) if held or done else []
            assert found in (after(done), after(done[::-1])), (moment, other_moment)
            assert (store / "zarr.json").exists() == bool(found)
            put(store, 0, overwrite=True)
            assert sorted(os.listdir(store)) == ["segments", "zarr.json"] and len(os.listdir(store / "segments")) == 2


@pytest.mark.parametrize("number", [None, errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_second_writer_is_refused_without_the_help_of_flock(tmp_path, monkeypatch, number):
    def second_writer(change):
        with pytest.raises(OSError, match="being written by another process"):
            put(tmp_path, 2, append=True)

    replace_flock(monkeypatch, number)
    put(tmp_path, 0)
    after_writing(monkeypatch, second_writer)
    put(tmp_path, 1, append=True)
    assert batches_in(tmp_path) == [0, 1]


@pytest.fixture
def killed_writer(tmp_path):
    """The claim that a killed process has left in an empty store."""
    code = (
        "import os, sys; from slores_ooc import files; from slores_ooc.store import lock\n"
        "with lock.writing(files.Folder(sys.argv[1])): os.kill(os.getpid(), 9)"
    )
    assert subprocess.run([sys.executable, "-c", code, tmp_path]).returncode == -9
    return tmp_path / ".writer"


def edit(claim, **changes):
    claim.write_text(json.dumps({**json.loads(claim.read_text()), **changes}))


@pytest.mark.parametrize("how", ["no flock", "another container", "its number is reused", "before its claim"])
def test_a_writer_killed_on_this_machine_blocks_nobody(tmp_path, monkeypatch, killed_writer, how):
    {
        "no flock": lambda: replace_flock(monkeypatch, errno.ENOSYS),
        "another container": lambda: edit(killed_writer, host="container"),
        "its number is reused": lambda: edit(killed_writer, pid=os.getpid()),
        "before its claim": lambda: killed_writer.write_text(""),
    }[how]()
    put(tmp_path, 0)
    assert batches_in(tmp_path) == [0] and not killed_writer.exists()


def test_a_claim_from_another_node_holds_until_it_lapses(tmp_path, killed_writer):
    edit(killed_writer, host="another node", flocked_in="another kernel")
    with pytest.raises(OSError, match="lapses within 120 seconds"):
        put(tmp_path, 0)
    os.utime(killed_writer, (0, time.time() - lock.LEASE_SECONDS - 1))
    put(tmp_path, 0)
    assert batches_in(tmp_path) == [0]


def test_a_claim_is_renewed_and_a_lost_one_is_left_to_its_new_owner(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "LEASE_SECONDS", 0.06)
    claim = tmp_path / ".writer"
    with lock.writing(files.Folder(tmp_path)) as check:
        os.utime(claim, (0, 0))
        wait_until(lambda: claim.stat().st_mtime > 0)
        edit(claim, token="another")
        with pytest.raises(OSError, match="taken over"):
            check()
    assert claim.exists()


@pytest.fixture(params=["disk", "memory", "s3"])
def place(request, tmp_path):
    """A store with batch 0, and the options that reach it."""
    store, access = (f"memory://{tmp_path}" if request.param == "memory" else tmp_path), {}
    if request.param == "s3":
        bucket, access, _ = request.getfixturevalue("s3")
        store = f"{bucket}/x"
    put(store, 0, **access)
    return store, access


def test_a_writer_that_was_taken_over_commits_nothing(place, no_exclusion, monkeypatch):
    store, access = place
    after_writing(monkeypatch, lambda change: put(store, 2, append=True, **access))
    with pytest.raises(OSError, match="taken over by another process"):
        put(store, 1, append=True, **access)
    assert batches_in(store, **access) == [0, 2]


def test_a_changed_manifest_stops_a_writer_that_still_has_its_claim(place, monkeypatch):
    def commit_unasked(change):
        change.folder.replace("zarr.json", change.folder.content("zarr.json") + b"\n")

    store, access = place
    after_writing(monkeypatch, commit_unasked)
    with pytest.raises(OSError, match="taken over by another process"):
        put(store, 1, append=True, **access)
    assert batches_in(store, **access) == [0]


@pytest.mark.parametrize("key", ["values/c/0/0", "labels/zarr.json"])
def test_a_segment_that_lost_a_file_is_not_committed(place, monkeypatch, key):
    store, access = place
    after_writing(monkeypatch, lambda change: change.folder.delete(f"segments/{change.segment}/{key}"))
    with pytest.raises(OSError, match=f"{key} was deleted"):
        put(store, 1, overwrite=True, **access)
    assert batches_in(store, **access) == [0]


def test_nothing_is_committed_on_top_of_a_lost_segment(place, monkeypatch):
    store, access = place
    after_writing(monkeypatch, lambda change: change.folder.delete(change.base.segments[0].path))
    with pytest.raises(OSError, match="is missing, so nothing was committed"):
        put(store, 1, append=True, **access)


@pytest.mark.parametrize(("held", "rival"), [([0], "append"), ([], "append"), ([0], "fail")])
def test_on_s3_a_commit_that_is_under_way_cannot_undo_a_later_one(s3, no_exclusion, monkeypatch, held, rival):
    def stalled(system, path, *arguments):
        if path.endswith("zarr.json"):
            monkeypatch.setattr(files.s3, "put_if_unchanged", send)
            Writer(lambda: JOBS[rival][0](store, 2), None).succeeded()
        return send(system, path, *arguments)

    store, send = f"{s3[0]}/x", files.s3.put_if_unchanged
    for number in held:
        put(store, number)
    monkeypatch.setattr(files.s3, "put_if_unchanged", stalled)
    assert Writer(lambda: put(store, 1, append=True), None).succeeded() == (rival == "fail")
    assert batches_in(store) == [*held, 1 if rival == "fail" else 2]


@pytest.mark.parametrize("fault", ["the answer is lost", "the condition is unknown"])
def test_a_conditional_commit_survives(s3, monkeypatch, fault):
    def faulty(self, method, *arguments, **options):
        if "IfMatch" in options and not faults:
            faults.append(fault)
            if fault == "the condition is unknown":
                raise translate_boto_error(ClientError({"Error": {"Code": "NotImplemented"}}, method))
            call(self, method, *arguments, **options)
            raise ConnectionResetError
        return call(self, method, *arguments, **options)

    store, call, faults = f"{s3[0]}/x", s3fs.S3FileSystem.call_s3, []
    put(store, 0)
    monkeypatch.setattr(s3fs.S3FileSystem, "call_s3", faulty)
    put(store, 1, append=True)
    assert faults and batches_in(store) == [0, 1]
