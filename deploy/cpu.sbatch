#!/bin/bash
# Solve on CPU nodes, with one worker per node. The arguments are those of `dpdlp solve`:
#
#   sbatch --nodes=8 --cpus-per-task=64 deploy/cpu.sbatch web.zarr --output ranks.zarr
#
# Submit it from a folder that all nodes share, with `dpdlp` on the PATH.
#SBATCH --job-name=dpdlp
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --mem=0
#SBATCH --time=04:00:00
# Five minutes before the time limit, the solve is asked to write its checkpoint and stop.
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Without the first two flags, srun may kill the workers as they leave and report that instead
# of the solve's status. A requeued job keeps its id, and so finds its checkpoint.
srun --kill-on-bad-exit=0 --wait=0 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    dpdlp solve --slurm --device cpu --checkpoint "checkpoint-$SLURM_JOB_ID" "$@"
status=$?

if [ "$status" -eq 5 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${DPDLP_MAX_REQUEUES:-20}" ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
