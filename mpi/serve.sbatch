#!/usr/bin/env bash
# A Slurm job that serves a store, and starts the server again after a rank has died or fallen silent:
#
#   sbatch mpi/serve.sbatch STORE [OPTIONS OF adhash serve...]
#   scancel --batch --signal=USR1 JOBID    # stop it gracefully
#
# Every node must see the store's folder. The endpoint is on the first node. ADHASH names the binary.
#SBATCH --job-name=adhash-serve
#SBATCH --nodes=4
#SBATCH --exclusive
# The store lives in memory, so ask for all that each node has.
#SBATCH --mem=0
#SBATCH --time=24:00:00
# Stop gracefully two minutes before the time is up.
#SBATCH --signal=B:USR1@120
# If a whole node fails, Slurm runs this script again on others.
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=adhash-%j.log
set -euo pipefail

store=${1:?usage: sbatch mpi/serve.sbatch STORE [OPTIONS...]}
shift
adhash=${ADHASH:-${CARGO_TARGET_DIR:-target}/release/adhash}
# The job gives up after this many failures in a row, each within so many seconds of its start.
max_failures=5 short_run_seconds=300

# Load the MPI that adhash was built against, if the site uses modules. Unless it is the site's default, also tell srun
# how to start it: pmix for Open MPI, and pmi2 for MPICH.
# module load openmpi
# export SLURM_MPI_TYPE=pmix

server='' is_stopping=0 failures=0
trap 'is_stopping=1; [[ -z $server ]] || kill -USR1 "$server" 2>/dev/null || true' USR1 TERM

while ((!is_stopping)); do
    SECONDS=0
    # Each node has one worker, and the task that is one too many goes to the first, which has the coordinator.
    srun --ntasks=$((SLURM_JOB_NUM_NODES + 1)) --overcommit --distribution=cyclic --cpu-bind=none \
        --kill-on-bad-exit=1 --input=none "$adhash" serve --store "$store" "$@" &
    server=$!
    ((!is_stopping)) || kill "$server"
    # A signal ends a wait early.
    while kill -0 "$server" 2>/dev/null; do wait "$server" || true; done
    status=0
    wait "$server" || status=$?
    server=''

    failures=$((SECONDS < short_run_seconds ? failures + 1 : 1))
    # Status 2 is an error in the options, which a restart would not mend.
    if ((is_stopping || status == 0 || status == 2 || failures == max_failures)); then
        exit "$status"
    fi
    echo "serve.sbatch: the server ended with status $status; starting it again" >&2
    sleep "$failures"
done
