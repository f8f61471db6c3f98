#!/usr/bin/env bash
# Start a Prefect server, a Dask scheduler with its workers, and `sae serve`, all on loopback:
#   deploy/start.sh STATE_FOLDER CONFIG...
# Ctrl-C stops them all. The first start puts certificates and a random password in STATE_FOLDER.
# WORKERS, PREFECT_PORT, DASK_PORT and DASHBOARD_PORT change the defaults. For PostgreSQL, set
# PREFECT_SERVER_DATABASE_CONNECTION_URL.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1" && chmod 700 "$1"
state=$(cd "$1" && pwd)
shift

[ -f "$state/tls/cluster.pem" ] || "$here/certificates.sh" "$state/tls"
[ -s "$state/password" ] || (umask 077 && echo "sae:$(openssl rand -hex 16)" >"$state/password")
while IFS='=' read -r name value; do
    export "$name=${value/\/etc\/saeflow/$state}"
done < <(grep -v '^#' "$here/services.env")
PREFECT_API_AUTH_STRING=$(cat "$state/password")
export PREFECT_API_AUTH_STRING PREFECT_SERVER_API_AUTH_STRING=$PREFECT_API_AUTH_STRING
export PREFECT_HOME=$state/prefect PREFECT_API_URL=http://127.0.0.1:${PREFECT_PORT:=4200}/api
export DASK_SCHEDULER_ADDRESS=tls://127.0.0.1:${DASK_PORT:=8786}

# Each service gets a process group, so that it can be ended with all that it started.
set -m
started=()
start() {
    "${@:2}" </dev/null >>"$state/$1.log" 2>&1 &
    started+=($!)
}
# Last first: `sae serve` needs the server to pause its schedules.
stop() {
    for ((k = ${#started[@]} - 1; k >= 0; k--)); do
        kill "${started[k]}" 2>/dev/null || true
        for _ in {1..15}; do kill -0 "${started[k]}" 2>/dev/null && sleep 1 || break; done
        kill -KILL -- "-${started[k]}" 2>/dev/null || true
    done
}
trap stop EXIT
trap 'exit 130' INT TERM

start prefect prefect server start --host 127.0.0.1 --port "$PREFECT_PORT"
start scheduler dask scheduler --host 127.0.0.1 --port "$DASK_PORT" --protocol tls \
    --dashboard-address "127.0.0.1:${DASHBOARD_PORT:=8787}"
start workers dask worker --host 127.0.0.1 --protocol tls --nthreads 1 \
    --nworkers "${WORKERS:-$(getconf _NPROCESSORS_ONLN)}" --no-dashboard --dashboard-address 127.0.0.1:0
until (exec 3<>"/dev/tcp/127.0.0.1/$PREFECT_PORT") 2>/dev/null; do
    kill -0 "${started[0]}" || { echo "Prefect did not start: see $state/prefect.log" >&2; exit 1; }
    sleep 1
done
start serve python -m sae_flows serve "$@"

echo "Prefect: http://127.0.0.1:$PREFECT_PORT (its password is in $state/password)"
echo "Dask:    http://127.0.0.1:$DASHBOARD_PORT"
wait -n || true
echo "A service stopped: see the logs in $state" >&2
exit 1
