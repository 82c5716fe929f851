"""Requests that S3 has and fsspec's common interface lacks."""

import inspect
from functools import cache
from typing import Any

from slores_ooc.files.failures import code_of

#: The most keys that S3 deletes in one request.
_KEYS_PER_DELETE = 1000
#: botocore's ten would hold back the overlapping requests of even two threads.
_CONNECTIONS = 128
#: How a server answers a condition that is false, or that it does not know.
_REFUSALS = ("PreconditionFailed", "NoSuchKey", "NotImplemented")


def serves(system: Any) -> bool:
    return type(system).__module__.partition(".")[0] == "s3fs"


def without_retries(options: dict[str, Any]) -> dict[str, Any]:
    """botocore's tries would multiply ours. A setting of the user's stands."""
    config = {"retries": {"total_max_attempts": 1}, "max_pool_connections": _CONNECTIONS}
    return options | {"config_kwargs": config | (options.get("config_kwargs") or {})}


@cache
def _splits_reads(read: Any) -> bool:
    return "max_concurrency" in inspect.signature(read).parameters


def in_one_request(system: Any) -> dict[str, int]:
    """Options for `cat_file`. s3fs would first ask for the object's size, to fetch it in parts."""
    return {"max_concurrency": 1} if serves(system) and _splits_reads(type(system)._cat_file) else {}


def drops_version(system: Any, path: str, reading: bool) -> bool:
    """Whether s3fs would cut the key at `?versionId=`, and use the current object of the shorter name."""
    return serves(system) and "?versionId=" in path and not (reading and system.version_aware)


def delete(system: Any, paths: list[str]) -> None:
    """Exactly these objects, which are in one bucket."""
    for start in range(0, len(paths), _KEYS_PER_DELETE):
        places = [system.split_path(path) for path in paths[start : start + _KEYS_PER_DELETE]]
        keys = [{"Key": key} for _, key, _ in places]
        answer = system.call_s3("delete_objects", Bucket=places[0][0], Delete={"Objects": keys, "Quiet": True})
        system.invalidate_cache()
        for error in answer.get("Errors", []):
            kind = PermissionError if error.get("Code") == "AccessDenied" else OSError
            raise kind(error.get("Message") or error.get("Code"))


def put_if_unchanged(system: Any, path: str, data: bytes, tag: str | None) -> bool:
    """Write the object if it still has this ETag, or with None if it is still absent. False if that is refused."""
    from botocore.exceptions import ParamValidationError

    bucket, key, _ = system.split_path(path)
    condition = {"IfMatch": tag} if tag else {"IfNoneMatch": "*"}
    try:
        system.call_s3("put_object", Bucket=bucket, Key=key, Body=data, **condition)
    except (ParamValidationError, FileExistsError):  # the first is from a botocore that is older than the condition
        return False
    except OSError as error:
        if code_of(error) in _REFUSALS:
            return False
        raise
    finally:
        system.invalidate_cache(path)
    return True
