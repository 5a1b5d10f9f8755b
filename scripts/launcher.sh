# shellcheck shell=bash
# Sourced by run.sh: the mpirun command line for this machine.

# Open MPI gives a slot to each core, where nproc counts hardware threads.
count_cores() {
    local cores threads
    threads=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc)
    cores=$(lscpu -p=core,socket 2>/dev/null | sort -u | grep -c '^[0-9]') || cores=$threads
    echo $((cores < threads ? cores : threads))
}

# The slots that an Open MPI host file is sure to give: one for a line that states none.
count_slots() {
    awk '{ sub(/#.*/, "") }
         NF { slots += match($0, /[ \t]slots=[0-9]+/) ? substr($0, RSTART + 7, RLENGTH - 7) : 1 }
         END { print slots + 0 }' <"$1"
}

# Takes RANKS, HOSTFILE and BINDING, each of which may be empty, and sets `launcher`, the words
# that go before the program. Without MPI there are none.
choose_launcher() {
    local ranks=${1-} hostfile=${2-} binding=${3-} flags slots
    launcher=()
    if ! built_with_mpi; then
        [[ -z $ranks$hostfile ]] ||
            say "ignoring -np and --hostfile without MPI; --workers sets the number of threads"
        return 0
    fi

    if [[ -n $hostfile ]]; then
        slots=$(count_slots "$hostfile")
    else
        slots=$(count_cores)
        ranks=${ranks:-$((slots + 1))}
    fi
    read -ra flags <<<"${MPIRUN_FLAGS-}"
    launcher=(mpirun "${flags[@]}")
    [[ -z $ranks ]] || launcher+=(-np "$ranks")
    [[ -z $hostfile ]] || launcher+=(-hostfile "$hostfile")
    [[ -z $binding ]] || launcher+=(--bind-to "$binding")

    # Other launchers need none of the rest, and refuse it.
    [[ $(mpirun --version 2>&1) =~ Open\ MPI|OpenRTE ]] || return 0
    # There is no --quiet here: along with the banner after a non-zero exit status, it hides the
    # launcher's own errors and the report of a rank that was killed.
    ((EUID != 0)) || launcher+=(--allow-run-as-root)
    ((${ranks:-0} <= slots)) || launcher+=(--oversubscribe)
    # Pinned to one core, the coordinator's threads would take turns.
    if [[ -z $binding${OMPI_MCA_hwloc_base_binding_policy-} ]] &&
        [[ ! ${flags[*]} =~ bind|rankfile|cpu-set|cpu-list|:[Pp][Ee]= ]]; then
        launcher+=(--bind-to none)
    fi
}

# Copies its input to its output. When the reader leaves, it tells run.sh and discards the rest.
relay() {
    cat && return
    kill -USR1 $$ || true
    cat >/dev/null
} 2>/dev/null

# Runs a server under `launcher`, and exits with its status. Two seconds after SIGTERM, Open MPI's
# mpirun has killed the ranks. SIGUSR1 it only passes on, and the server then stops in its own time.
exec_server() {
    local job status signalled=1
    ((${#launcher[@]} > 0)) || exec "$@"
    "${launcher[@]}" "$@" <&0 &
    job=$!
    trap 'signalled=1; kill -USR1 "$job" 2>/dev/null || true' TERM
    trap 'signalled=1; kill "$job" 2>/dev/null || true' HUP
    # Ctrl-C reaches the launcher by itself.
    trap 'signalled=1' INT
    while ((signalled)); do
        signalled=0 status=0
        wait "$job" || status=$?
    done
    exit $status
}

# Runs a command under `launcher`, and exits with its status.
exec_launched() {
    local job status=0
    [[ ${#launcher[@]} -gt 0 && -p /dev/stdout ]] || exec "${launcher[@]}" "$@"

    # Open MPI's mpirun crashes when its reader leaves, as in `| head`. The relay keeps the pipe
    # open until the job has been ended in good order.
    trap 'kill "$job" 2>/dev/null || true; wait; exit 0' USR1
    trap 'kill "$job" 2>/dev/null || true; wait; exit 143' HUP INT TERM
    "${launcher[@]}" "$@" <&0 > >(relay) &
    job=$!
    wait "$job" || status=$?
    exit $status
}
