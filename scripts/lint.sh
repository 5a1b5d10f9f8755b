# shellcheck shell=bash
# Sourced by run.sh: the format checks and linters of every language in the project.

# The versions are pinned, so that a linter's new release cannot fail an unrelated change.
python_linters=(ruff==0.17.8 mypy==2.5.0)

# Prints the files under the current folder whose first line marks them as shell.
shell_scripts() {
    find . \( -name .git -o -name target -o -name node_modules -o -samefile "${CARGO_TARGET_DIR:?}" \) -prune -o -type f \
        -exec awk '/^#!.*[\/ ](ba)?sh$|^# shellcheck shell=/ { print FILENAME } { nextfile }' {} +
}

check() {
    say "${1##*/} ${*:2}"
    "$@"
}

lint() {
    local venv=${CARGO_TARGET_DIR:?}/lint node=console/node_modules/.bin script scripts=()
    install_build_tools
    install_linters || die "rustfmt, clippy or shellcheck is missing"
    install_python_tools "$venv" "${python_linters[@]}" || die "ruff or mypy is missing"
    install_python_test_tools || die "the libraries that the Python package is checked against are missing"
    install_console_tools || die "eslint, tsc or prettier is missing"
    cd "${root:?}" || return

    check cargo fmt --check --all
    check cargo fmt --check --manifest-path fuzz/Cargo.toml
    if built_with_mpi; then
        check cargo clippy --locked --all-targets --features rdf-12 --workspace -- -D warnings
    elif [[ ${CI-} == true ]]; then
        die "the MPI transport cannot be checked without MPI"
    fi
    # This is also the build without RDF 1.2.
    check cargo clippy --locked --all-targets --no-default-features -- -D warnings

    while IFS= read -r script; do scripts+=("$script"); done < <(shell_scripts)
    check shellcheck "${scripts[@]}"

    check "$venv/bin/ruff" check --no-cache bench python tests
    check "$venv/bin/ruff" format --check --no-cache bench python tests
    check "$venv/bin/mypy" --strict --cache-dir "$venv/cache" bench
    check "$venv/bin/mypy" --config-file python/pyproject.toml --cache-dir "$venv/package-cache" \
        --python-executable "$CARGO_TARGET_DIR/python/bin/python" python/package/adhash python/tests python/examples
    check "$venv/bin/python" -B -m unittest discover -q -s bench

    check "$node/prettier" --check --log-level warn --config console/package.json console tests/clients
    check "$node/eslint" --max-warnings 0 --config console/eslint.config.js console tests/clients
    check "$node/tsc" --project console
}
