"""The packages are released together, and none can be installed beside another series."""

import re
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[1]
FILES = [ROOT / "pyproject.toml", *sorted(ROOT.glob("plugins/*/pyproject.toml"))]
PROJECTS = {p["name"]: p for p in (tomllib.loads(f.read_text())["project"] for f in FILES)}
VERSION = Version(PROJECTS["hybrid-core"]["version"])


@pytest.mark.parametrize("name", PROJECTS)
def test_each_package_takes_only_its_own_series_of_the_others(name):
    project = PROJECTS[name]
    assert Version(project["version"]) == VERSION
    lists = [project["dependencies"], *project.get("optional-dependencies", {}).values()]
    lines = [line for lines in lists for line in lines if "@" not in line]  # a URL is exact
    siblings = [need for need in map(Requirement, lines) if need.name in PROJECTS]
    assert siblings or name == "hybrid-suite"
    for need in siblings:
        assert VERSION in need.specifier, need
        assert f"{VERSION.major}.{VERSION.minor + 1}.0" not in need.specifier, need
        assert "0.0.1" not in need.specifier, need


def test_the_citation_has_the_version():
    assert f"\nversion: {VERSION}\n" in (ROOT / "CITATION.cff").read_text()


def test_the_contributor_s_map_has_every_package():
    listed = re.findall(r"^\| `plugins/(\w+)`", (ROOT / "CONTRIBUTING.md").read_text(), re.M)
    assert sorted(listed) == [file.parent.name for file in FILES[1:]]
