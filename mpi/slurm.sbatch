#!/usr/bin/env bash
# An example Slurm job. Build with `cargo build --release`, then submit from the checkout:
#
#   sbatch mpi/slurm.sbatch DATA.nt queries/lubm
#
# One task is the coordinator, and each of the others is a single-threaded worker.
#SBATCH --job-name=adhash
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
# The store lives in memory, so ask for all that each node has.
#SBATCH --mem=0
#SBATCH --time=00:30:00
#SBATCH --output=adhash-%j.log
set -euo pipefail

data=${1:?usage: sbatch mpi/slurm.sbatch DATA WORKLOAD}
workload=${2:?usage: sbatch mpi/slurm.sbatch DATA WORKLOAD}

# Load the MPI that adhash was built against, if the site uses modules:
# module load openmpi

# mpirun takes the hosts and the number of ranks from the allocation.
mpirun --bind-to none "${CARGO_TARGET_DIR:-target}/release/adhash" \
    replay -d "$data" "$workload" --report "adhash-$SLURM_JOB_ID.json"
