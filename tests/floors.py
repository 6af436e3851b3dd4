"""For `make test-floors`: print each core dependency, pinned to the oldest version allowed."""

import re
import sys
import tomllib
from pathlib import Path

with (Path(__file__).parents[1] / "pyproject.toml").open("rb") as file:
    for requirement in tomllib.load(file)["project"]["dependencies"]:
        if not (floor := re.match(r"([\w.-]+)>=([\d.]+)", requirement)):
            sys.exit(f"pyproject.toml gives {requirement} no floor")
        print(*floor.groups(), sep="==")
