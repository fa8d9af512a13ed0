#!/usr/bin/env bash
# Make a private authority, and the certificate by which the members of one cluster know each other.
# Whoever holds member.key can run code on the workers.
set -euo pipefail
folder=${1:?usage: make-certificates.sh NEW_FOLDER [DAYS]}
days=${2:-365}

umask 077
mkdir "$folder" # Fails if it exists, so that a running cluster's keys are never replaced.
cd "$folder"
trap 'rm -f authority.key' EXIT # Nothing else is ever to be signed with it.

new_certificate=(openssl req -x509 -days "$days" -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -noenc)
"${new_certificate[@]}" -subj "/CN=dtucker cluster authority" -keyout authority.key -out authority.pem \
    -addext "keyUsage=critical,keyCertSign"
"${new_certificate[@]}" -subj "/CN=dtucker cluster member" -keyout member.key -out member.pem \
    -CA authority.pem -CAkey authority.key \
    -addext "basicConstraints=critical,CA:FALSE" -addext "extendedKeyUsage=serverAuth,clientAuth"
echo "Copy $folder to every host, readable by you alone."
