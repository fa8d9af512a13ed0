#!/usr/bin/env bash
# Start one worker with all of this host's cores and memory. Further options go to dask worker.
set -euo pipefail
usage="usage: worker.sh CERTIFICATES tls://HOST:8786 [OPTION...]"
certificates=${1:?$usage}
scheduler=${2:?$usage}
shift 2
# The kernels release the GIL, and threads share one copy of the factors, so one process is best.
exec "$(dirname "$0")/with-tls.sh" "$certificates" \
    dask worker "$scheduler" --nworkers 1 --no-dashboard --dashboard-address 127.0.0.1:0 "$@"
