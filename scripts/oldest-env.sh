#!/usr/bin/env bash
# Build .venv-oldest, with each dependency in pyproject.toml at its lower bound.
set -euo pipefail
cd "$(dirname "$0")/.."

.venv/bin/python -m venv --clear .venv-oldest
.venv/bin/python - >.venv-oldest/bounds.txt <<'EOF'
import pathlib, tomllib
project = tomllib.loads(pathlib.Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in project["dependencies"]:
    print(requirement.replace(">=", "==", 1))
EOF
.venv-oldest/bin/python -m pip install --quiet --disable-pip-version-check \
  --constraint .venv-oldest/bounds.txt --editable '.[binary,dev]'
