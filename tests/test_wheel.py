"""The wheel holds what an editable install gets from the checkout."""

import tomllib
import zipfile
from importlib.metadata import PathDistribution
from pathlib import Path

from hatchling.builders.wheel import WheelBuilder

import gsmodel as gs

ROOT = Path(__file__).parents[1]


def test_the_wheel_holds_both_packages_and_the_entry_points(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    info = f"gsmodel-{gs.__version__}.dist-info/"
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if not name.startswith(info)}
        entries = PathDistribution(zipfile.Path(archive, info)).entry_points

    sources = {
        path.relative_to(package.parent).as_posix()
        for package in (ROOT / "gsmodel", ROOT / "backends" / "gsmodel_backends")
        for path in package.rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert shipped == sources

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    backends = entries.select(group="gsmodel.backends")
    assert backends.names == set(project["entry-points"]["gsmodel.backends"])
    assert all(entry.load().name == entry.name for entry in backends)
