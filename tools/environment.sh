# Sourced by the scripts beside it, which set $root to the checkout.
# `prepare [EXTRA]` leaves an up-to-date virtual environment in $venv.
# PYTHON chooses the interpreter and DSRNET_VENV the folder.

venv=${DSRNET_VENV:-$root/.venv}

find_python() {
    for candidate in ${PYTHON:-python3 python3.13 python3.12 python3.11 python3.14 python}; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "dsrnet needs Python 3.11 or newer. Install it, or set PYTHON to its path." >&2
    return 1
}

prepare() {
    stamp=$venv/installed-${1:-runtime}
    # The checkout's path is part of the stamp because the install points back to it.
    wanted="$root $(cksum <"$root/pyproject.toml")"
    if [ -x "$venv/bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
        return
    fi
    echo "Installing dsrnet and its dependencies into $venv ..." >&2
    if ! "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
        python=$(find_python)
        "$python" -m venv "$venv" >&2
    fi
    if ! "$venv/bin/python" -m pip install --disable-pip-version-check \
        --editable "$root${1:+[$1]}" >"$venv/install.log" 2>&1; then
        cat "$venv/install.log" >&2
        return 1
    fi
    echo "$wanted" >"$stamp"
    echo "$wanted" >"$venv/installed-runtime"
}
