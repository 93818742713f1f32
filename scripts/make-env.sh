#!/usr/bin/env bash
# Build .venv from the versions in pins.txt, or bring it up to date. PYTHON chooses the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
  printf '%s\n' "$@" >&2
  exit 1
}

suitable() {
  "$1" -c 'import sys; sys.exit(not (3, 12) <= sys.version_info < (3, 15))' 2>/dev/null
}

find_python() {
  local candidate
  for candidate in python3 python3.{12,13,14} \
    "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[234]*/bin/python3 \
    "${UV_PYTHON_INSTALL_DIR:-${XDG_DATA_HOME:-$HOME/.local/share}/uv/python}"/cpython-3.1[234]*/bin/python3; do
    if suitable "$candidate"; then
      echo "$candidate"
      return
    fi
  done
  fail "Python 3.12, 3.13 or 3.14 is needed, and none was found. Type one of these, then try again:" \
    "    uv python install 3.12" \
    "    pyenv install 3.12" \
    "    sudo apt-get install python3-venv python3-dev    # Debian 13, Ubuntu 24.04 or later" \
    "Or name one that you have: make env PYTHON=/path/to/python3.12"
}

# Debian packages the headers, which FFCx compiles against, and venv apart from Python itself.
missing_parts() {
  "$1" - <<'EOF'
import importlib.util, pathlib, sysconfig
name = "python" + sysconfig.get_python_version()
if not pathlib.Path(sysconfig.get_path("include"), "Python.h").exists():
    print(name + "-dev")
if importlib.util.find_spec("ensurepip") is None:
    print(name + "-venv")
EOF
}

[[ $(uname -sm) == "Linux x86_64" ]] ||
  fail "The FEniCSx wheel is for Linux x86-64 only. docs/install.md shows how to use conda or Docker."

if suitable .venv/bin/python && [[ -x .venv/bin/pip ]]; then
  python=.venv/bin/python
else
  python=${PYTHON:-$(find_python)}
  suitable "$python" || fail "PYTHON=$python is not Python 3.12, 3.13 or 3.14."
fi
mapfile -t parts < <(missing_parts "$python")
bash scripts/system-packages.sh "${parts[@]}"

# The stamp holds what .venv was built from. It names the folder, as a moved .venv doesn't work.
stamp=.venv/built-from
wanted=$(pwd -P && cat pins.txt pyproject.toml | sha256sum)
if [[ $python != .venv/bin/python ]]; then
  "$python" -m venv --clear .venv
elif [[ -f $stamp && $(head -n 1 $stamp) != "$(pwd -P)" ]]; then
  "$(readlink -f "$python")" -m venv --clear .venv
elif [[ -f $stamp && $(<$stamp) == "$wanted" ]]; then
  exit 0
fi

echo "Installing FEniCSx and fenics_agf into .venv. This takes a minute or two."
pip=(.venv/bin/python -m pip install --quiet --disable-pip-version-check --constraint pins.txt)
if ! { "${pip[@]}" setuptools && "${pip[@]}" --no-build-isolation --editable '.[binary,dev]'; }; then
  fail "pip could not install the packages; its reason is above. It needs the network, and" \
    "glibc 2.34 or later. Type 'make env' to try again, or see docs/install.md for other ways."
fi
echo "$wanted" >$stamp
