import uuid

import pytest
import s3fs

from tests.processes import free_port, listening, service, wait_until

SECRET = "dummy-secret-that-must-not-leak"


@pytest.fixture(scope="session")
def endpoint():
    port = free_port()
    with service("moto.server", "--host", "127.0.0.1", "--port", port):
        wait_until(lambda: listening(port))
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def s3(endpoint, monkeypatch):
    """A new bucket's URL, the options that reach it, and the file system."""
    settings = {
        "ACCESS_KEY_ID": "dummy",
        "SECRET_ACCESS_KEY": SECRET,
        "ENDPOINT_URL": endpoint,
        "EC2_METADATA_DISABLED": "true",
        "DEFAULT_REGION": "us-east-1",
    }
    for name, value in settings.items():
        monkeypatch.setenv(f"AWS_{name}", value)
    options = {"key": "dummy", "secret": SECRET, "endpoint_url": endpoint}
    system, bucket = s3fs.S3FileSystem(**options, use_listings_cache=False), uuid.uuid4().hex
    system.call_s3("create_bucket", Bucket=bucket)
    return f"s3://{bucket}", {"storage_options": options}, system
