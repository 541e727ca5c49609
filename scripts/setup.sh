# Shared by scripts/ambc and scripts/test: install what is missing and build .venv.
# Everything here speaks on standard error, so a command's own output stays clean.

root=$(cd "$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")/.." && pwd)
venv=$root/.venv

say() { echo "ambc set-up: $*" >&2; }
die() { say "$*"; exit 1; }

install_packages() {
    command -v apt-get >/dev/null || die "install these with your package manager, then run this again: $*"
    local as_root=()
    if [ "$(id -u)" != 0 ]; then
        command -v sudo >/dev/null || die "as root, run: apt-get install $*"
        as_root=(sudo)
    fi
    say "installing system packages with apt-get: $*"
    "${as_root[@]}" apt-get update -qq || say "apt-get update failed; trying the package lists at hand"
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 "$@" >/dev/null
}

# The first python3 on PATH (pyenv, conda) is often not the one that has GNU Radio.
python_with_gnuradio() {
    local python
    for python in ${AMBC_PYTHON:-} $(type -ap python3) /usr/bin/python3 /usr/local/bin/python3; do
        [[ $python == "$venv"/* ]] && continue
        "$python" -c 'from gnuradio import gr' 2>/dev/null && echo "$python" && return
    done
    return 1
}

# A stamp holds the checkout's place, its dependencies and where GNU Radio was found.
fingerprint() { echo "$root $(cksum <"$root/pyproject.toml")"; }
is_ready() {
    local stamp=$venv/.ready-$1
    [ -x "$venv/bin/ambc" ] && [ -f "$stamp" ] &&
        [ "$(head -n 1 "$stamp")" = "$(fingerprint)" ] && [ -f "$(tail -n 1 "$stamp")" ]
}

build_environment() {
    local purpose=$1 extras=$2 python numpy
    python=$(python_with_gnuradio) || {
        install_packages gnuradio python3-venv
        python=$(python_with_gnuradio) || die "no python3 can import GNU Radio; name one in AMBC_PYTHON"
    }
    "$python" -c 'import ensurepip' 2>/dev/null || install_packages python3-venv
    if [ "$(cat "$venv/.made-for" 2>/dev/null)" != "$root $python" ]; then
        say "making $venv from $python"
        "$python" -m venv --clear --system-site-packages "$venv"
        echo "$root $python" >"$venv/.made-for"
    fi
    say "installing Python packages"
    numpy=$("$python" -c 'import numpy; print(numpy.__version__)')
    # GNU Radio works with later NumPy than it was built for, within the major version. Numba may need a later one.
    "$venv/bin/python" -m pip install --quiet --editable "$root$extras" "numpy==$numpy" 2>/dev/null ||
        "$venv/bin/python" -m pip install --quiet --editable "$root$extras" "numpy>=$numpy,==${numpy%%.*}.*"
    say "compiling the kernels (once; a minute or two)"
    "$venv/bin/python" -m gnuradio.ambc.warm
    { fingerprint; "$python" -c 'from gnuradio import gr; print(gr.__file__)'; } >"$venv/.ready-$purpose"
}

# set_up PURPOSE [EXTRAS]
set_up() {
    is_ready "$1" && return
    (
        flock 9  # two first runs must not build the same environment at once
        is_ready "$1" || build_environment "$1" "${2:-}"
    ) 9>"$root/.venv.lock" >&2 </dev/null
}
