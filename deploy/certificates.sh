#!/usr/bin/env bash
# Make an authority, and one certificate that it signs, for Dask's mutual TLS:
#   deploy/certificates.sh FOLDER
# Whoever holds cluster.key can run code on the cluster, and so read the census.
# It keeps to what OpenSSL 1.1.1 has.
set -euo pipefail
umask 077
[ $# -eq 1 ] || { echo "Usage: $0 FOLDER" >&2; exit 2; }
command -v openssl >/dev/null || { echo "Certificates need openssl. Install it." >&2; exit 1; }
mkdir -p "$1"
cd "$1"
scratch=$(mktemp -d scratch.XXXXXX)
trap 'rm -r "$scratch"' EXIT

# openssl chatters when all is well, so it is heard only when it fails.
quietly() {
    (cd "$scratch" && openssl "$@" 2>log) && return
    echo "$(openssl version) failed at 'openssl $1':" >&2
    cat "$scratch/log" >&2
    exit 1
}

# The system's own settings differ, and OpenSSL 1.1.1 would add their extensions to these.
cat >"$scratch/settings" <<'END'
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:TRUE
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[cluster]
basicConstraints = CA:FALSE
subjectKeyIdentifier = hash
authorityKeyIdentifier = keyid
END
for name in authority cluster; do
    quietly ecparam -genkey -name prime256v1 -noout -out "$name.key"
done
quietly req -new -x509 -sha256 -days 825 -config settings -extensions authority \
    -subj /CN=saeflow-authority -key authority.key -out authority.pem
quietly req -new -config settings -subj /CN=saeflow -key cluster.key -out request
quietly x509 -req -sha256 -days 825 -extfile settings -extensions cluster -in request \
    -CA authority.pem -CAkey authority.key -CAcreateserial -out cluster.pem
mv "$scratch"/*.key "$scratch"/*.pem .
