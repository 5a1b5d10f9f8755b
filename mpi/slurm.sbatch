#!/usr/bin/env bash
# An example Slurm job. Build with `cargo build --release --features rdf-12`, then submit from the checkout:
#
#   sbatch mpi/slurm.sbatch DATA.nt queries/lubm
#
# Each node has one worker, with a thread for each of its cores. The first node also has the coordinator.
#SBATCH --job-name=adhash
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --exclusive
# The store lives in memory, so ask for all that each node has.
#SBATCH --mem=0
#SBATCH --time=00:30:00
#SBATCH --output=adhash-%j.log
set -euo pipefail

data=${1:?usage: sbatch mpi/slurm.sbatch DATA WORKLOAD}
workload=${2:?usage: sbatch mpi/slurm.sbatch DATA WORKLOAD}

# Load the MPI that adhash was built against, if the site uses modules:
# module load openmpi

# mpirun takes the hosts from the allocation, and the rank that is one too many goes to the first.
mpirun -np $((SLURM_JOB_NUM_NODES + 1)) --map-by node --oversubscribe --bind-to none \
    "${CARGO_TARGET_DIR:-target}/release/adhash" \
    replay -d "$data" "$workload" --report "adhash-$SLURM_JOB_ID.json"
