import pytest

from tests.processes import slores


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("fit", "Missing argument"), ("fit x --nope", "--nope"), ("fit x --threads many", "--threads"), ("fitt", "fitt")],
)
def test_a_usage_error_prints_an_object(arguments, message):
    assert message in slores(*arguments.split(), "--json", code=2)["error"]
