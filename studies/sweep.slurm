#!/bin/bash
# A sweep as a Slurm job array. Activate the environment, then:
#
#   sbatch sweep.slurm STUDY [ARGUMENTS OF reliability-fem sweep]
#
# The array's tasks share the runs, and each task's ranks share those. Submit it again to go on
# after a failure: finished runs are skipped. Number the tasks from 0 or 1, without gaps.
#SBATCH --job-name=reliability-sweep
#SBATCH --array=0-3
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --output=sweep-%A-%a.log
#SBATCH --open-mode=append
#SBATCH --requeue
set -u

# Stop five minutes before Slurm would, which leaves time to queue the task again.
limit=()
if [ -n "${SLURM_JOB_END_TIME:-}" ]; then
    left=$((SLURM_JOB_END_TIME - $(date +%s)))
    limit=(--time-limit "$((left > 600 ? left - 300 : left / 2))")
fi

# With an MPI that is built for Slurm, srun can take the place of mpirun.
mpirun -n "${SLURM_NTASKS:-1}" reliability-fem sweep "$@" "${limit[@]}" \
    --task "${SLURM_ARRAY_TASK_ID:-0}/${SLURM_ARRAY_TASK_COUNT:-1}"
status=$?

# 75 means stopped with work left. A full disk means that too, hence the bound.
if [ "$status" -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 20 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
