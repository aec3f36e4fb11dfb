"""The conda recipe agrees with pyproject.toml, and the extras can be had where users are."""

import tomllib
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement

from napari_activeedge import __version__

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
CONDA_NAMES = {"dask": "dask-core"}


def test_the_recipe_has_the_version_and_the_dependencies_of_the_package():
    recipe = yaml.safe_load((ROOT / "conda-recipe" / "recipe.yaml").read_text(encoding="utf-8"))
    assert recipe["package"]["version"] == __version__
    wanted = {CONDA_NAMES.get(r.name, r.name): r for r in map(Requirement, PROJECT["dependencies"])}
    listed = {r.name: r.specifier for r in map(Requirement, recipe["requirements"]["run"])}
    assert listed.pop("python") == PROJECT["requires-python"]
    assert listed == {name: requirement.specifier for name, requirement in wanted.items()}


@pytest.mark.parametrize(
    ("system", "processor", "exists"),
    [
        ("linux", "x86_64", True),
        ("linux", "aarch64", True),
        ("darwin", "arm64", True),
        ("darwin", "x86_64", False),
        ("win32", "AMD64", True),
        ("win32", "ARM64", False),
    ],
)
def test_pytorch_is_asked_for_where_it_exists(system, processor, exists):
    (torch,) = map(Requirement, PROJECT["optional-dependencies"]["network"])
    assert torch.marker.evaluate({"sys_platform": system, "platform_machine": processor}) == exists
