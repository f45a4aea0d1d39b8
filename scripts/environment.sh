# Sourced by the other scripts. `use_environment NAME EXTRAS` makes the virtual environment NAME in
# the checkout, or brings it up to date with the pins, and puts it first on PATH.
root="$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)"

set -o pipefail

# Turns pip's long report into a line for each step. Its errors are on stderr, and are not touched.
show_progress() {
    local first second rest
    while read -r first second rest; do
        case "$first $second" in
            "Collecting "*) echo "  [${SECONDS} s] fetching ${second%%[^A-Za-z0-9._-]*}" ;;
            "Installing collected") echo "  [${SECONDS} s] unpacking them all, which is the slowest step" ;;
            "Successfully installed") echo "  [${SECONDS} s] done" ;;
        esac
    done
}

use_environment() {
    local venv="$root/$1" python="${PYTHON:-}" wanted
    wanted="$root $2 $(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)"
    if [ "$(cat "$venv/installed" 2>/dev/null)" != "$wanted" ]; then
        for candidate in python3.11 python3 python; do
            if [ -z "$python" ] && "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
                python="$candidate"
            fi
        done
        if [ -z "$python" ]; then
            echo "error: trustmesh needs Python 3.11 or newer; set PYTHON to one" >&2
            exit 1
        fi
        echo "Installing into $1 (once) ..." >&2
        "$python" -m venv --clear "$venv"
        # Building numpy or scipy from source would take most of an hour, if it worked at all.
        local install=("$venv/bin/python" -m pip install --progress-bar off
            --disable-pip-version-check --only-binary numpy,scipy --editable "$root$2")
        if ! "${install[@]}" --constraint "$root/constraints.txt" | show_progress >&2; then
            [ -z "${CI:-}" ] || exit 1
            echo "The versions in constraints.txt do not install on $("$python" --version)." \
                "Trying the newest ones that do ..." >&2
            "${install[@]}" --prefer-binary | show_progress >&2
        fi
        echo "$wanted" >"$venv/installed"
    fi
    export PATH="$venv/bin:$PATH"
}
