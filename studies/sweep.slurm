#!/bin/bash
# A sweep as a Slurm job array. Activate the environment, then:
#
#   sbatch sweep.slurm STUDY [ARGUMENTS OF reliability-fem sweep]
#
# The array's tasks share the runs, and each task's ranks share those. Submit it again to go on
# after a failure: finished runs are skipped. The array may be one task, or any range with
# or without a step, such as 0-3, 5-8, 0-30:10 or 1-100%8.
#SBATCH --job-name=reliability-sweep
#SBATCH --array=0-3
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=04:00:00
#SBATCH --output=sweep-%A-%a.log
#SBATCH --open-mode=append
#SBATCH --requeue
set -u

# The sweep wants this task's place in the array, which need not be its number.
count=${SLURM_ARRAY_TASK_COUNT:-1} id=${SLURM_ARRAY_TASK_ID:-0} step=${SLURM_ARRAY_TASK_STEP:-1}
first=${SLURM_ARRAY_TASK_MIN:-0}
last=${SLURM_ARRAY_TASK_MAX:-$((first + (count - 1) * step))}
if ((count == 1)); then
    place=0
elif ((count == 2 && last > first + step)); then
    place=$((id > first))
elif ((last - first == (count - 1) * step && (id - first) % step == 0)); then
    place=$(((id - first) / step))
else
    echo "error: This array's $count tasks, from $first to $last, are not evenly spaced, so they" \
        "cannot share the runs. Submit it with --array=0-$((count - 1))." >&2
    exit 2
fi

# One task's SLURM_JOB_ID is also the whole array's, so name the task in full.
task=${SLURM_ARRAY_JOB_ID:-$SLURM_JOB_ID}${SLURM_ARRAY_TASK_ID:+_$SLURM_ARRAY_TASK_ID}

# Stop five minutes before Slurm would, which leaves time to queue the task again.
# Before version 23.02, only squeue knows when that is.
end=${SLURM_JOB_END_TIME:-$(SLURM_TIME_FORMAT=%s squeue --noheader --format=%e --jobs="$task")}
if [[ $end =~ ^[0-9]+$ ]]; then
    left=$((end - $(date +%s)))
    set -- --time-limit "$((left > 600 ? left - 300 : left / 2))" "$@"
fi

# With an MPI that is built for Slurm, srun can take the place of mpirun.
mpirun -n "${SLURM_NTASKS:-1}" reliability-fem sweep "$@" --task "$place/$count"
status=$?

# 75 means stopped with work left. A full disk means that too, hence the bound.
if [ "$status" -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 20 ]; then
    scontrol requeue "$task"
fi
exit "$status"
