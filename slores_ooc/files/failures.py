"""Whether a failed request is worth repeating. Its type and its status tell; its words may be those of the URL."""

PAST_THE_END = 416
#: Of the statuses that blame the client: a timeout, a conflict with a write under way, and too many requests.
_PASSING = (408, 409, 429)
#: S3 sends these with status 400.
_PASSING_CODES = ("RequestTimeout", "IncompleteBody", "BadDigest", "XAmzContentSHA256Mismatch")
_NOT_IMPLEMENTED = 501
#: By name, since each back end is optional.
_OF_CREDENTIALS = {
    *("NoCredentialsError", "PartialCredentialsError", "ProfileNotFound", "ParamValidationError"),
    *("DefaultCredentialsError", "ClientAuthenticationError", "AuthenticationException"),
}


def _answer(error: BaseException) -> dict[str, dict[str, object]]:
    """botocore's, which s3fs keeps as the cause."""
    answer = getattr(error.__cause__, "response", None)
    return answer if isinstance(answer, dict) else {}


def code_of(error: BaseException) -> object:
    return _answer(error).get("Error", {}).get("Code")


def status_of(error: BaseException) -> int | None:
    """The HTTP status, as botocore, aiohttp, gcsfs and Azure give it."""
    found = [getattr(error, name, None) for name in ("status", "code", "status_code")]
    found.append(_answer(error).get("ResponseMetadata", {}).get("HTTPStatusCode"))
    return next((status for status in found if isinstance(status, int)), None)


def is_lasting(error: Exception) -> bool:
    if (status := status_of(error)) is not None:
        is_passing = status in _PASSING or code_of(error) in _PASSING_CODES
        return (400 <= status < 500 and not is_passing) or status == _NOT_IMPLEMENTED
    if not _OF_CREDENTIALS.isdisjoint(kind.__name__ for kind in type(error).__mro__):
        return True
    return isinstance(error, PermissionError | FileNotFoundError | NotImplementedError | TypeError)
