"""Requests that S3 has and fsspec's common interface lacks."""

from typing import Any

#: The most keys that S3 deletes in one request.
_KEYS_PER_DELETE = 1000
#: How a server answers a condition that is false, or that it does not know.
_REFUSALS = ("PreconditionFailed", "NoSuchKey", "NotImplemented")


def serves(system: Any) -> bool:
    return type(system).__module__.partition(".")[0] == "s3fs"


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
        answer = getattr(error.__cause__, "response", {})
        if answer.get("Error", {}).get("Code") in _REFUSALS:
            return False
        raise
    finally:
        system.invalidate_cache(path)
    return True
