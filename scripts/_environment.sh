# Sourced by the other scripts: makes sure that $VENV holds jaxlife with the extras in $EXTRAS.
# PYTHON chooses the interpreter for a new environment.
cd "$(dirname "$0")/.."
VENV=${VENV:-.venv}
stamp="$VENV/.jaxlife-${EXTRAS:-core}"
wanted="$PWD $(cksum < pyproject.toml)"
if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    if ! "$VENV/bin/python" -m pip --version >/dev/null 2>&1; then
        "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11) and "jaxlife needs Python 3.11 or later: set PYTHON.")'
        "${PYTHON:-python3}" -m venv "$VENV"
    fi
    echo "Installing jaxlife into $VENV ..." >&2
    "$VENV/bin/python" -m pip install --quiet --editable ".${EXTRAS:+[$EXTRAS]}"
    echo "$wanted" > "$stamp"
fi
