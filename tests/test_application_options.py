"""The command line of the benchmarks on real data."""

import runpy
import sys
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[1] / "benchmarks" / "applications" / "shared.py"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    read_options = runpy.run_path(str(SHARED))["read_options"]

    def options(*arguments):
        monkeypatch.setattr(sys, "argv", ["script", "--data", str(tmp_path), *arguments])
        return read_options(None, ["MNIST", "1R2RC", "1R2RCR"])

    return options


def test_only_takes_whole_names_in_any_case(read):
    assert read("--only", "1r2rc").only == ["1R2RC"]
    assert not read("--only", "1R2RCR").draws and read().draws


def test_an_unknown_name_is_an_error_that_lists_the_names(read, capsys):
    with pytest.raises(SystemExit):
        read("--only", "1R2")
    assert "1R2RCR" in capsys.readouterr().err
