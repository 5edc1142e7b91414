#!/usr/bin/env bash
# Adds Ryu 4.34 to a Python 3.11 virtual environment, for `gmanet controller --framework ryu`.
#
#   deploy/install-ryu.sh [VENV]
#
# Ryu builds only with a setuptools older than gmanet needs, so its wheel is built in an environment of its own.
set -euo pipefail

venv=${1:-$(dirname "$(dirname "$(readlink -f "$0")")")/.venv}

if ! "$venv/bin/python" -c 'import sys; sys.exit(sys.version_info[:2] != (3, 11))' 2>/dev/null; then
    echo "error: $venv is not a Python 3.11 environment, which Ryu 4.34 needs." \
        "Make one with: PYTHON=python3.11 deploy/install.sh lab FOLDER" >&2
    exit 3
fi

build=$(mktemp -d)
trap 'rm -r "$build"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1
"$venv/bin/python" -m venv "$build/venv"
"$build/venv/bin/pip" install --quiet 'setuptools<58' wheel pbr
"$build/venv/bin/pip" wheel --quiet --no-build-isolation --no-deps --wheel-dir "$build" ryu==4.34
"$venv/bin/python" -m pip install --quiet "$build"/ryu-*.whl
echo "Installed Ryu 4.34 in $venv"
