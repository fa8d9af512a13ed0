#!/usr/bin/env bash
# Run a command, such as dtucker or python, with Dask set to accept only members of this cluster.
set -euo pipefail
usage="usage: with-tls.sh CERTIFICATES COMMAND [ARGUMENT...]"
folder=$(realpath "${1:?$usage}")
: "${2:?$usage}"
shift
for file in authority.pem member.pem member.key; do
    [[ -r $folder/$file ]] || { echo "Cannot read $folder/$file. Run make-certificates.sh." >&2; exit 2; }
done

export DASK_CONFIG=${DASK_CONFIG:-$(dirname "$(realpath "$0")")/../dask.yaml}
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__DEFAULT_SCHEME=tls
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE=$folder/authority.pem
for role in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__CERT=$folder/member.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${role}__KEY=$folder/member.key"
done
exec "$@"
