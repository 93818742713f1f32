#!/usr/bin/env bash
# Turn a bare Debian 13 into the image: fenics_agf, FEniCSx and JupyterLab in /opt/venv, and the
# demos as notebooks in the home of the unprivileged user agf. Run as root.
set -euo pipefail
cd "$(dirname "$0")/.."

bash scripts/system-packages.sh ca-certificates python3-dev python3-venv tini
apt-get clean
rm -rf /var/lib/apt/lists/*

python3 -m venv /opt/venv
/opt/venv/bin/pip install --no-cache-dir --constraint pins.txt '.[binary,notebooks]'

useradd --create-home --uid 1000 --shell /bin/bash agf
# JupyterLab's terminals are login shells, which reset PATH.
# shellcheck disable=SC2016
echo 'PATH=/opt/venv/bin:$PATH' >/etc/profile.d/fenics-agf.sh
cp -r demos meshes /home/agf
/opt/venv/bin/jupytext --quiet --to ipynb --set-kernel python3 /home/agf/demos/*.py
chown -R agf:agf /home/agf
