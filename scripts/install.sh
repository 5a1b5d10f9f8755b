# shellcheck shell=bash
# Sourced by run.sh: finds what is missing and installs it.

have() { command -v "$1" >/dev/null; }

# Installs Debian packages, or says why it cannot and fails.
install_packages() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=120)
    if ! have apt-get; then
        say "cannot install $*: there is no apt-get"
        return 1
    elif ((EUID != 0)); then
        have sudo || { say "cannot install $*: not root, and there is no sudo" && return 1; }
        apt=(sudo "${apt[@]}")
    fi
    say "installing $*"
    if [[ -z ${package_lists_updated-} ]]; then
        # One unreachable source fails the update, though the others may hold all that is needed.
        "${apt[@]}" update </dev/null >&2 || true
        package_lists_updated=1
    fi
    "${apt[@]}" install -y --no-install-recommends "$@" </dev/null >&2
}

# Takes COMMAND:PACKAGE pairs, and installs the package of each command that is missing.
install_commands() {
    local pair missing=()
    for pair in "$@"; do
        have "${pair%:*}" || missing+=("${pair#*:}")
    done
    ((${#missing[@]} == 0)) || install_packages "${missing[@]}"
}

# Debian ships mpicc apart from the headers, so the command alone proves nothing.
have_mpi() {
    have mpirun && "${MPICC:-mpicc}" -E -x c - <<<'#include <mpi.h>' &>/dev/null
}

# The mpi crate generates its bindings with libclang.
have_libclang() {
    [[ -n ${LIBCLANG_PATH-} ]] ||
        compgen -G '/usr/lib/llvm-*/lib/libclang.so' >/dev/null ||
        compgen -G '/usr/lib*/libclang.so*' >/dev/null
}

install_mpi() {
    local missing=()
    have_mpi || missing+=(libopenmpi-dev openmpi-bin)
    have_libclang || missing+=(libclang-dev)
    ((${#missing[@]} == 0)) || { install_packages "${missing[@]}" && have_mpi; }
}

# Sets `features`, cargo's options for what this machine can build.
install_build_tools() {
    have cargo || PATH=${CARGO_HOME:-$HOME/.cargo}/bin:$PATH
    have cargo || die "cargo is missing: install Rust first (https://rustup.rs)"
    if ! cc -E -x c - <<<'#include <stdio.h>' &>/dev/null; then
        install_packages gcc libc6-dev || die "the build needs a C compiler"
    fi
    install_commands pkg-config:pkg-config || say "building without pkg-config"
    install_node || say "building without npm, so the console gets a plain editor"

    features=(--features rdf-12)
    if [[ ${ADHASH_NO_MPI-} == 1 ]]; then
        features+=(--no-default-features)
    elif ! install_mpi; then
        say "MPI cannot be installed: building without it, so the workers are threads"
        features+=(--no-default-features)
    fi
}

built_with_mpi() { [[ ${features[*]} != *--no-default-features* ]]; }

install_node() { install_commands node:nodejs npm:npm; }

# Installs the console's linters and test tools, unless they already match the lock file.
install_console_tools() {
    local console=${root:?}/console
    install_node || return
    ! cmp -s "$console/package-lock.json" "$console/node_modules/.installed" || return 0
    say "installing the console's tools in $console/node_modules"
    (cd "$console" && npm ci --ignore-scripts --no-audit --no-fund </dev/null >&2) &&
        cp "$console/package-lock.json" "$console/node_modules/.installed"
}

# Installs the SPARQL clients that the endpoint is tested with, and the oracles for rules, shapes and geometry.
install_clients() {
    local folder=${CARGO_TARGET_DIR:?}/clients source=${root:?}/tests/clients
    install_commands curl:curl && install_node && mkdir -p "$folder" || return
    install_python_tools "$folder/python" SPARQLWrapper==2.0.0 rdflib==7.6.0 owlrl==7.6.2 pyshacl==0.40.2 \
        shapely==2.2.0 pyproj==3.7.2 || return
    ! cmp -s "$source/package-lock.json" "$folder/node_modules/.installed" || return 0
    say "installing Comunica in $folder"
    cp "$source"/package{,-lock}.json "$folder" &&
        (cd "$folder" && npm ci --ignore-scripts --no-audit --no-fund </dev/null >&2) &&
        cp "$source/package-lock.json" "$folder/node_modules/.installed"
}

# Installs Virtuoso from conda-forge, since Debian's is from 2018. It starts no service.
install_virtuoso() {
    local prefix=${CARGO_TARGET_DIR:?}/virtuoso version=7.2.16
    ! compgen -G "$prefix/conda-meta/virtuoso-opensource-$version-*.json" >/dev/null || return 0
    have micromamba || { say "cannot install Virtuoso $version: there is no micromamba" && return 1; }
    say "installing Virtuoso $version in $prefix"
    micromamba create -q -y -p "$prefix" --override-channels -c conda-forge "virtuoso-opensource=$version" </dev/null >&2
}

# Installs the engines that the benchmark compares with, each even if another fails.
install_peers() {
    local status=0
    install_virtuoso || status=1
    install_python_tools "${CARGO_TARGET_DIR:?}/peers" pyoxigraph==0.5.13 duckdb==2.0.1 \
        reasonable==0.4.4 nemo-python==0.10.1 pyshacl==0.40.2 pyrudof==0.3.35 shapely==2.2.0 || status=1
    return "$status"
}

# What the Python package is built, tested and measured with.
python_package_tools=(maturin==1.17.3 pyarrow==27.0.0 pandas==3.1.2 rdflib==7.6.0)

install_python_test_tools() {
    install_python_tools "${CARGO_TARGET_DIR:?}/python" "${python_package_tools[@]}" \
        polars==2.2.0 matplotlib==3.11.2 pytest==9.2.0 pandas-stubs==3.1.2.261202
}

# Builds the Python package's wheel with the maturin of VENV, and installs it there. ARGS go to maturin.
install_python_package() {
    local venv=$1
    say "building the Python package, and installing it in $venv"
    rm -rf "$venv/wheel"
    (
        cd "${root:?}/python" || exit
        PATH=$venv/bin:$PATH maturin build --out "$venv/wheel" --compatibility linux "${@:2}" &&
            "$venv/bin/pip" install -q --disable-pip-version-check --force-reinstall --no-deps "$venv"/wheel/*.whl
    ) </dev/null >&2
}

# Installs the optimised Python package beside the clients that the benchmark compares it with.
install_frame_peers() {
    local venv=${CARGO_TARGET_DIR:?}/frames
    install_python_tools "$venv" "${python_package_tools[@]}" pyoxigraph==0.5.13 SPARQLWrapper==2.0.0 &&
        install_python_package "$venv" --release
}

install_linters() {
    local missing=()
    cargo fmt --version &>/dev/null || missing+=(rustfmt)
    cargo clippy --version &>/dev/null || missing+=(clippy)
    if ((${#missing[@]} > 0)); then
        say "installing ${missing[*]}"
        rustup component add "${missing[@]}" </dev/null >&2 || return
    fi
    install_commands shellcheck:shellcheck
}

# Installs Python requirements into the virtual environment VENV, unless it already has exactly these.
install_python_tools() {
    local venv=$1 requirements=("${@:2}")
    [[ $(cat "$venv/requirements" 2>/dev/null) != "${requirements[*]}" ]] || return 0
    python3 -c 'import ensurepip' 2>/dev/null || install_packages python3 python3-venv || return
    say "installing ${requirements[*]} in $venv"
    python3 -m venv --clear "$venv" >&2 &&
        "$venv/bin/python" -m pip install -q --disable-pip-version-check "${requirements[@]}" >&2 &&
        echo "${requirements[*]}" >"$venv/requirements"
}
