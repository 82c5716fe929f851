import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.slow
def test_a_few_kills_and_corruptions():
    script = Path(__file__).parents[2] / "scripts/ordeal.py"
    done = subprocess.run([sys.executable, script, "--trials", "18"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "killed: completed" in done.stdout and "refused" in done.stdout
