#!/bin/bash
# Solve on GPU nodes, with one worker per GPU. No GPU has run this script.
#
#   sbatch --nodes=8 deploy/gpu.sbatch web.zarr --output ranks.zarr
#
# It is cpu.sbatch with other resources; the comments there apply. Keep --ntasks-per-node equal
# to --gpus-per-node. --gpus-per-task would hide a node's GPUs from each other, and from NCCL.
#SBATCH --job-name=dpdlp
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=4
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

srun --kill-on-bad-exit=0 --wait=0 --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    dpdlp solve --slurm --device gpu --checkpoint "checkpoint-$SLURM_JOB_ID" "$@"
status=$?

if [ "$status" -eq 5 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "${DPDLP_MAX_REQUEUES:-20}" ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
