#!/usr/bin/env bash
# Submit from the folder that holds cluster/, with dtucker's environment active:
#   sbatch cluster/slurm/driver.sbatch STORE MODEL [options of fit.py]
# Five minutes before its time is up, the fit gets SIGTERM and saves its best model. Submitted again, or
# requeued after pre-emption, it resumes from its checkpoint.
#SBATCH --job-name=dtucker
#SBATCH --cpus-per-task=4
#SBATCH --mem=16G
#SBATCH --time=04:00:00
#SBATCH --signal=B:TERM@300
#SBATCH --requeue
set -euo pipefail
export DASK_CONFIG=${DASK_CONFIG:-$PWD/cluster/dask.yaml}
# With exec, the signal reaches the fit rather than this shell.
exec python cluster/slurm/fit.py "$@"
