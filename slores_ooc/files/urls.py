"""Read a URL as a literal name, and show it without its credentials."""

import os
import re
from collections.abc import Iterator
from typing import Any

_SECRET_KEYS = re.compile("secret|token|password|key|credential|signature|authorization", re.IGNORECASE)
#: What fsspec would cut a name at, each with a private-use character that stands in for it while the URL is parsed.
_STAND_INS = {"::": "\ue000", "?": "\ue001", "#": "\ue002"}
#: The `::` of a chain such as simplecache::s3://bucket/name has a protocol after it.
_CHAIN_LINK = re.compile(r"::(?=(?:\w+::)*[\w+.-]+://)")
#: A user and a password. In object storage, an @ after a plain bucket name is part of the key.
_USER = re.compile(r"(?P<bucket>\b(?:s3a?|gc?s|memory)://[\w.-]+/)|://[^\s'\"]*@")
#: On the web any query may be a secret. Elsewhere a ? is part of the name, unless a setting follows it.
_QUERY = re.compile(r"(https?://[^\s?'\"]*|://[^\s?'\"]*(?=\?[^\s'\"]*=))\?[^\s'\"]*", re.IGNORECASE)


def is_url(location: object) -> bool:
    return isinstance(location, str) and "://" in location and not location.startswith("file://")


def connect(url: str, options: dict[str, Any]) -> tuple[Any, str]:
    """The fsspec file system, and the whole of the URL's path in it. Raises ValueError if it cannot be had."""
    import fsspec

    links = _CHAIN_LINK.split(url)
    if len(links) > 1:
        if any(mark in link for link in links for mark in _marks(link)):
            raise ValueError("a name in a chained URL cannot hold ?, # or ::")
        return fsspec.core.url_to_fs(url, **options)
    marks = _marks(url)
    for mark in marks:
        url = url.replace(mark, _STAND_INS[mark])
    system, path = fsspec.core.url_to_fs(url, **options)
    for mark in marks:
        path = path.replace(_STAND_INS[mark], mark)
    return system, path


def _marks(url: str) -> list[str]:
    """Those to take literally. On the web, ? and # are for the server and the client to read."""
    return ["::"] if url.startswith(("http://", "https://")) else list(_STAND_INS)


def is_cut_short(system: Any, path: str) -> bool:
    """Whether the back end, which parses a path again at each request, would drop part of this one."""
    parsed = system._strip_protocol(path)
    return any(parsed.count(mark) < path.count(mark) for mark in _STAND_INS)


def redact(text: str, options: object = None) -> str:
    """`text` without the passwords and query strings of URLs, or any secret from `options` or the environment."""
    text = _USER.sub(lambda found: found["bucket"] or "://***@", text)
    text = _QUERY.sub(r"\1?***", text)
    cloud = {key: value for key, value in os.environ.items() if key.startswith(("AWS_", "AZURE_", "FSSPEC_"))}
    for secret in _secrets({"given": options, "environment": cloud}):
        text = text.replace(secret, "***")
    return text


def _secrets(options: object) -> Iterator[str]:
    for key, value in options.items() if isinstance(options, dict) else ():
        if isinstance(value, str) and len(value) > 7 and _SECRET_KEYS.search(key):
            yield value
        yield from _secrets(value)
