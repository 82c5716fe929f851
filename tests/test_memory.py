from pathlib import Path

import pytest

from slores_ooc.cgroups import cpu_quota
from slores_ooc.files import redact
from slores_ooc.memory import format_size, free_memory, parse_size


@pytest.mark.parametrize(
    ("text", "size"), [("600MB", 6e8), ("1.5 gb", 1.5e9), ("2GiB", 2**31), ("64k", 64e3), (1e9, 1e9), (123, 123)]
)
def test_sizes(text, size):
    assert parse_size(text) == size
    assert size <= parse_size(format_size(size)) < 1.01 * size


@pytest.mark.parametrize("text", ["", "-1GB", "0", "1,5GB", "GB", float("inf")])
def test_bad_sizes(text):
    with pytest.raises(ValueError, match="600MB"):
        parse_size(text)


def test_a_containers_limit_caps_free_memory(tmp_path):
    for name, text in (("max", "5000"), ("current", "3000"), ("stat", "anon 2500\ninactive_file 500\n")):
        (tmp_path / f"memory.{name}").write_text(text)
    assert free_memory(tmp_path) == 2500
    (tmp_path / "memory.max").write_text("max")
    assert free_memory(tmp_path) > 1e6


def test_urls_lose_their_credentials():
    assert (
        redact("at s3://key:se/cret@bucket/x and https://host/x?Signature=abc.")
        == "at s3://***@bucket/x and https://host/x?***"
    )


def in_cgroup(monkeypatch, root, membership, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(str(text))
    read = Path.read_text
    monkeypatch.setattr(Path, "read_text", lambda path: membership if str(path) == "/proc/self/cgroup" else read(path))


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "usage", "prefix"),
    [
        ("0::/job/step\n", "job", "memory.max", "memory.current", ""),
        ("0::/job/step\n", "job/step", "memory.high", "memory.current", ""),
        (
            "4:memory:/job/step\n1:name=systemd:/a\n0::/\n",
            "memory/job",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_",
        ),
    ],
)
def test_a_jobs_limit_holds_and_its_page_cache_is_free(monkeypatch, tmp_path, membership, folder, limit, usage, prefix):
    files = {
        limit: 8000,
        usage: 7900,
        "memory.stat": f"{prefix}active_file 7000\n{prefix}inactive_file 400\nshmem 300\n",
    }
    in_cgroup(monkeypatch, tmp_path, membership, {f"{folder}/{name}": text for name, text in files.items()})
    assert free_memory(tmp_path) == 7500


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/job/step\n", {"job/cpu.max": "150000 100000\n", "job/step/cpu.max": "max 100000\n"}),
        (
            "3:cpu,cpuacct:/job\n0::/\n",
            {"cpu,cpuacct/job/cpu.cfs_quota_us": 150000, "cpu,cpuacct/job/cpu.cfs_period_us": 100000}
            | {"cpu,cpuacct/cpu.cfs_quota_us": -1, "cpu,cpuacct/cpu.cfs_period_us": 100000},
        ),
    ],
)
def test_a_cpu_quota(monkeypatch, tmp_path, membership, files):
    in_cgroup(monkeypatch, tmp_path, membership, files)
    assert cpu_quota(tmp_path) == 1.5
