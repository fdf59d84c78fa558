"""Print the project's requirements, and those of the extras named, that this Python lacks."""

import sys
import tomllib
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

# pip is the only package sure to be there before set-up.
from pip._vendor.packaging.requirements import Requirement


def is_met(requirement: Requirement) -> bool:
    try:
        return requirement.specifier.contains(version(requirement.name), prereleases=True)
    except PackageNotFoundError:
        return False


project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
extras = [line for extra in sys.argv[1:] for line in project["optional-dependencies"][extra]]
print(*(line for line in project["dependencies"] + extras if not is_met(Requirement(line))))
