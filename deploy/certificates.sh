#!/usr/bin/env bash
# Make an authority, and one certificate that it signs, for Dask's mutual TLS:
#   deploy/certificates.sh FOLDER
# Whoever holds cluster.key can run code on the cluster, and so read the census.
set -euo pipefail
umask 077
mkdir -p "$1" && cd "$1"
key=(-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 825)
openssl req -x509 "${key[@]}" -subj /CN=saeflow-authority -keyout authority.key -out authority.pem \
    -addext keyUsage=critical,keyCertSign 2>/dev/null
openssl req -x509 "${key[@]}" -subj /CN=saeflow -keyout cluster.key -out cluster.pem \
    -CA authority.pem -CAkey authority.key -addext basicConstraints=CA:FALSE 2>/dev/null
