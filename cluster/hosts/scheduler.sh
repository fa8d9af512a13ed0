#!/usr/bin/env bash
# Start the scheduler on one of this host's addresses, at port 8786. Further options go to dask scheduler.
set -euo pipefail
usage="usage: scheduler.sh CERTIFICATES HOST [OPTION...]"
certificates=${1:?$usage}
host=${2:?$usage}
shift 2
# The dashboard has no password, so it stays on loopback. Reach it through an SSH tunnel.
# It is optional, and appears only where Dask's own extra is installed: pip install "dask[diagnostics]"
exec "$(dirname "$0")/with-tls.sh" "$certificates" \
    dask scheduler --protocol tls --host "$host" --port 8786 --dashboard-address 127.0.0.1:8787 "$@"
