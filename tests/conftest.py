import os
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

from flowskew_cli.main import flowskew
from making import DATA, SAMPLES


def lacking(reason):
    """Skip on a user's machine. CI has everything, so there it is a failure."""
    (pytest.fail if os.environ.get("FLOWSKEW_TEST_ALL") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    if not (DATA / "fcs" / "expected.json").is_file():
        lacking("needs the public data; set FLOWSKEW_DATA to their folder")
    return DATA


@pytest.fixture(scope="session")
def program():
    """The path of a program that is no Python package."""
    return lambda name: shutil.which(name) or lacking(f"needs {name} on the PATH")


@pytest.fixture(scope="session")
def fcsparser_python():
    """fcsparser pins an old numpy, so it lives in an environment of its own."""
    return os.environ.get("FCSPARSER_PYTHON") or lacking(
        "needs FCSPARSER_PYTHON, a Python that has fcsparser"
    )


@pytest.fixture(scope="session")
def run():
    """Run the command in this process, and check its exit code."""

    def invoke(*words, code=0):
        result = CliRunner().invoke(flowskew, list(map(str, words)), catch_exceptions=False)
        assert result.exit_code == code, result.output
        return result

    return invoke


@pytest.fixture(scope="session")
def case_result(run, tmp_path_factory) -> Path:
    """The result folder of one sample file. Tests must not change it."""
    output = tmp_path_factory.mktemp("fitted")
    run("fit", SAMPLES / "case_1.fcs", "-o", output)
    return output / "case_1"
