#!/usr/bin/env bash
# The project's entry point: installs what is missing, builds, and runs.
set -eo pipefail
# Before 4.4, as on macOS, bash takes an empty array for an unset variable.
((BASH_VERSINFO[0] * 100 + BASH_VERSINFO[1] < 404)) || set -u

usage() {
    cat <<'EOF'
Usage:
  ./run.sh                    Build, generate LUBM data, and replay a workload with adaptivity off and on
  ./run.sh test               Run the tests, in Rust and then those of the Python package
  ./run.sh test ARGS...       Run only `cargo test ARGS...`; or, if the first is `python`, only pytest with the rest
  ./run.sh lint               Check the format of the Rust, shell, Python and JavaScript code, and lint it
  ./run.sh bench [ARGS...]    Run the benchmark; ARGS go to bench/run.py
  ./run.sh [OPTIONS] ARGS...  Run `adhash ARGS...` under mpirun

Options, before ARGS:
  -np N            Ranks: one coordinator and N - 1 workers
                   [default: cores + 1, or every slot of the host file]
  --hostfile FILE  Where the ranks run; hostfiles/ has examples [default: here]
  --bind-to WHAT   What mpirun pins each rank to [default: none]

Environment:
  MPIRUN_FLAGS      More options for mpirun, separated by spaces
  ADHASH_NO_MPI=1   Neither install nor use MPI; the workers are threads
  CARGO_TARGET_DIR  Where builds and the demo's data go [default: target/]

Every mode first installs the Debian packages that it lacks, with sudo when not root.
Example: ./run.sh -np 4 query -d people.nt -e 'SELECT * { ?s ?p ?o } LIMIT 5'
EOF
}

root=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")
# Make the path absolute, because cargo runs in the checkout and adhash in the caller's folder.
target=${CARGO_TARGET_DIR:-$root/target}
[[ $target == /* ]] || target=$PWD/$target
export CARGO_TARGET_DIR=$target
adhash=$target/release/adhash

# shellcheck source=scripts/install.sh
source "$root/scripts/install.sh"
# shellcheck source=scripts/launcher.sh
source "$root/scripts/launcher.sh"
# shellcheck source=scripts/lint.sh
source "$root/scripts/lint.sh"

say() { echo "run.sh: $*" >&2; }
die() { say "error: $1" && exit "${2:-1}"; }

build() {
    install_build_tools
    # Standard input and output belong to adhash.
    (cd "$root" && cargo build --release --locked "${features[@]}") </dev/null >&2
}

demo() {
    local folder=$target/demo kinds
    build
    choose_launcher
    mkdir -p "$folder"
    say "generating 10 LUBM universities and 5,000 queries in $folder"
    "$adhash" generate lubm --universities 10 -o "$folder/lubm10.nt"
    "$adhash" generate workload --universities 10 --queries 5000 -o "$folder/workload.txt"
    for kinds in off patterns; do
        say "replaying them with --adapt $kinds"
        "${launcher[@]}" "$adhash" replay -d "$folder/lubm10.nt" "$folder/workload.txt" --adapt "$kinds" \
            --report "$folder/$kinds.json" --chart "$folder/$kinds.svg" -o "$folder/$kinds.txt"
    done
    awk -f "$root/scripts/side-by-side.awk" "$folder/off.json" "$folder/patterns.json"
    say "the reports and charts are in $folder"
}

run_tests() {
    install_build_tools
    if [[ ${1-} == python ]]; then
        test_python "${@:2}"
        return
    fi
    install_commands python3:python3 setpriv:util-linux || say "the store cannot be tested without python3 and setpriv"
    install_commands ip:iproute2 || say "the namespace cluster cannot run without iproute2"
    { install_console_tools && install_commands "${ADHASH_CHROMIUM:-chromium}:chromium"; } ||
        say "the console cannot be tested without Node.js and Chromium"
    install_commands openssl:openssl || say "https cannot be tested without openssl"
    install_commands spin:spin || say "the protocols cannot be model-checked without spin"
    install_clients || say "the endpoint cannot be tested with every client"
    install_linters || say "some linters are missing, which only ./run.sh lint needs"
    cd "$root"
    (($# == 0)) || exec cargo test --locked "${features[@]}" "$@"
    cargo test --locked "${features[@]}"
    # The wheel has no MPI, so its tests take their cluster from the build that cargo has just tested.
    ! built_with_mpi || export ADHASH_MPI_BINARY=$target/debug/adhash
    test_python
}

test_python() {
    local venv=$target/python
    if ! install_python_test_tools; then
        [[ ${CI-} != true ]] || die "the Python package's tools cannot be installed"
        say "SKIPPED the Python package's tests: they need Python 3.11 or later, and packages from PyPI"
        return
    fi
    # The wheel shares most dependencies with cargo's tests. Its own crates are not optimised, which saves minutes.
    install_python_package "$venv" --config 'profile.dev.package.adhash.opt-level=0' \
        --config 'profile.dev.package.adhash.debug=false' --config 'profile.dev.package.adhash-python.opt-level=0'
    cd "$root/python"
    "$venv/bin/python" -B -m pytest -q -p no:cacheprovider "$@"
}

bench() {
    install_commands python3:python3 || die "the benchmark needs python3"
    install_commands serdi:serdi zstd:zstd ip:iproute2 || say "the benchmark lacks some tools"
    # Without a part first, this may be the whole run, which has the peers in it.
    if [[ ${1:--} == -* || " $*" == *" peers"* ]]; then
        install_peers || say "some peers are missing"
    fi
    build
    if [[ ${1:--} == -* || " $*" == *" frames"* ]]; then
        install_frame_peers || { say "the Python package is missing" && rm -rf "$target/frames"; }
    fi
    exec python3 "$root/bench/run.py" "$@"
}

launch() {
    local ranks='' hostfile='' binding=''
    while [[ ${1-} =~ ^(-np|--hostfile|--bind-to)$ ]]; do
        [[ -n ${2-} ]] || die "$1 needs a value" 2
        case $1 in
            -np) ranks=$2 ;;
            --hostfile) hostfile=$2 ;;
            --bind-to) binding=$2 ;;
        esac
        shift 2
    done
    [[ $ranks =~ ^([1-9][0-9]*)?$ ]] || die "-np needs a positive number, not '$ranks'" 2
    [[ -z $hostfile || -r $hostfile ]] || die "cannot read the host file $hostfile"
    build
    choose_launcher "$ranks" "$hostfile" "$binding"
    local word
    for word in "$@"; do
        [[ $word != serve ]] || exec_server "$adhash" "$@"
    done
    exec_launched "$adhash" "$@"
}

case ${1-} in
    '') demo ;;
    test) run_tests "${@:2}" ;;
    lint) lint ;;
    bench) bench "${@:2}" ;;
    -h | --help) usage ;;
    *) launch "$@" ;;
esac
