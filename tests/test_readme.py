"""The READMEs' examples run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def test_the_example_solves_its_problem(capsys):
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
    exec(example, {})
    assert capsys.readouterr().out.startswith("Converged")


@pytest.mark.parametrize(
    "folder", [".", *sorted(f"plugins/{p.name}" for p in ROOT.glob("plugins/*"))]
)
def test_links(folder):
    links = re.findall(r"\]\((?!https?:)([^)#]+)", (ROOT / folder / "README.md").read_text("utf-8"))
    assert [link for link in links if not (ROOT / folder / link).exists()] == []
