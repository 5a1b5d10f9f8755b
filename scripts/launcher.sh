# shellcheck shell=bash
# Sourced by run.sh: the mpirun command line for this machine.

# Counts physical cores: Open MPI gives a slot to each core, whereas nproc counts hardware threads.
count_cores() {
    local cores threads
    threads=$(env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
    cores=$(lscpu -p=core,socket 2>/dev/null | sort -u | grep -c '^[0-9]') || cores=$threads
    echo $((cores < threads ? cores : threads))
}

# Counts the slots of an Open MPI host file. A line that states none counts as one.
count_slots() {
    awk '{ sub(/#.*/, "") }
         NF { slots += match($0, /[ \t]slots=[0-9]+/) ? substr($0, RSTART + 7, RLENGTH - 7) : 1 }
         END { print slots + 0 }' <"$1"
}

# Takes RANKS, HOSTFILE and BINDING, each of which may be empty, and sets the array `launcher` to the mpirun command
# that goes before the program. Without MPI it is empty.
choose_launcher() {
    local ranks=${1-} hostfile=${2-} binding=${3-} flags slots version
    launcher=()
    if ! built_with_mpi; then
        [[ -z $ranks$hostfile ]] ||
            say "ignoring -np and --hostfile without MPI; --workers sets the number of workers"
        return 0
    fi

    if [[ -n $hostfile ]]; then
        slots=$(count_slots "$hostfile")
    else
        slots=$(count_cores)
        ranks=${ranks:-$((slots + 1))}
    fi
    read -ra flags <<<"${MPIRUN_FLAGS-}"
    version=$(mpirun --version 2>&1) || true
    launcher=(mpirun "${flags[@]}")
    # Intel's mpirun is a script round this program. A signal would end the script, and leave the job running.
    [[ $version != *'Intel(R) MPI'* ]] || launcher[0]=mpiexec.hydra
    [[ -z $ranks ]] || launcher+=(-np "$ranks")
    [[ -z $hostfile ]] || launcher+=(-hostfile "$hostfile")
    [[ -z $binding ]] || launcher+=(--bind-to "$binding")

    # The remaining options are Open MPI's own, and other launchers refuse them.
    [[ $version =~ Open\ MPI|OpenRTE ]] || return 0
    # There is no --quiet here: along with the banner after a non-zero exit status, it hides the
    # launcher's own errors and the report of a rank that was killed.
    ((EUID != 0)) || launcher+=(--allow-run-as-root)
    ((${ranks:-0} <= slots)) || launcher+=(--oversubscribe)
    # Do not pin by default: all of the coordinator's threads would share one core.
    if [[ -z $binding${OMPI_MCA_hwloc_base_binding_policy-} ]] &&
        [[ ! ${flags[*]} =~ bind|rankfile|cpu-set|cpu-list|:[Pp][Ee]= ]]; then
        launcher+=(--bind-to none)
    fi
}

# Copies stdin to stdout. When the reader closes the pipe, it signals run.sh and discards the rest.
relay() {
    cat && return
    kill -USR1 $$ || true
    cat >/dev/null
} 2>/dev/null

# Runs a server under `launcher`, and exits with its status. It turns SIGTERM into SIGUSR1: Open MPI's mpirun kills the
# ranks two seconds after SIGTERM, but only forwards SIGUSR1, so the server can shut down gracefully.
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

    # Open MPI's mpirun crashes when its output pipe closes, as in `| head`. The relay keeps the pipe open until the job
    # has ended cleanly.
    trap 'kill "$job" 2>/dev/null || true; wait; exit 0' USR1
    trap 'kill "$job" 2>/dev/null || true; wait; exit 143' HUP INT TERM
    "${launcher[@]}" "$@" <&0 > >(relay) &
    job=$!
    wait "$job" || status=$?
    exit $status
}
