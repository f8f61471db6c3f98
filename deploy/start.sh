#!/usr/bin/env bash
# Start a Prefect server, a Dask scheduler with its workers, and `sae serve`, all on loopback:
#   deploy/start.sh STATE_FOLDER CONFIG...
# Ctrl-C stops them all. The first start puts certificates and a random password in STATE_FOLDER.
# WORKERS, PREFECT_PORT, DASK_PORT and DASHBOARD_PORT change the defaults. For PostgreSQL, set
# PREFECT_SERVER_DATABASE_CONNECTION_URL. It keeps to what macOS's bash 3.2 has.
set -euo pipefail
[ $# -ge 2 ] || { echo "Usage: $0 STATE_FOLDER CONFIG..." >&2; exit 2; }
here=$(cd "$(dirname "$0")" && pwd)
(umask 077 && mkdir -p "$1")
state=$(cd "$1" && pwd)
shift
configs=("$@")

database=${PREFECT_SERVER_DATABASE_CONNECTION_URL:-${PREFECT_API_DATABASE_CONNECTION_URL:-}}
if [ -z "$database" ]; then
    python -c '
import pathlib, sys
from sae_flows.prefect.home import is_on_network
if is_on_network(pathlib.Path(sys.argv[1])):
    sys.exit(f"{sys.argv[1]} is on a network disk, where SQLite is not safe. Choose another STATE_FOLDER, or PostgreSQL.")
' "$state"
    # Relative, since a ? or % in the folder's name would break the URL.
    database=sqlite+aiosqlite:///prefect.db
fi

(umask 077 && mkdir -p "$state/prefect")
[ -f "$state/tls/cluster.pem" ] || "$here/certificates.sh" "$state/tls"
[ -s "$state/password" ] || (umask 077 && echo "sae:$(openssl rand -hex 16)" >"$state/password")
while IFS='=' read -r name value; do
    case $value in /etc/saeflow/*) value=$state${value#/etc/saeflow} ;; esac
    export "$name=$value"
done < <(grep -v '^#' "$here/services.env")
PREFECT_API_AUTH_STRING=$(cat "$state/password")
export PREFECT_API_AUTH_STRING PREFECT_SERVER_API_AUTH_STRING="$PREFECT_API_AUTH_STRING"
export PREFECT_SERVER_UI_STATIC_DIRECTORY="$state/prefect/ui"
export PREFECT_HOME="$state/prefect" PREFECT_API_URL=http://127.0.0.1:${PREFECT_PORT:=4200}/api
export DASK_SCHEDULER_ADDRESS=tls://127.0.0.1:${DASK_PORT:=8786}
: "${DASHBOARD_PORT:=8787}"

run_prefect() {
    # PATH may be relative to the working folder.
    prefect=$(cd "$(dirname "$(command -v prefect)")" && pwd)/prefect
    cd "$PREFECT_HOME"
    export PREFECT_SERVER_DATABASE_CONNECTION_URL="$database"
    exec "$prefect" server start --host 127.0.0.1 --port "$PREFECT_PORT"
}
run_scheduler() {
    exec dask scheduler --host 127.0.0.1 --port "$DASK_PORT" --protocol tls \
        --dashboard-address "127.0.0.1:$DASHBOARD_PORT"
}
run_workers() {
    # With Dask's default, every array of a block has its memory mapped and cleared anew.
    export MALLOC_TRIM_THRESHOLD_=100663296 MALLOC_MMAP_THRESHOLD_=33554432
    exec dask worker --host 127.0.0.1 --protocol tls --nthreads 1 \
        --nworkers "${WORKERS:-$(getconf _NPROCESSORS_ONLN)}" --no-dashboard --dashboard-address 127.0.0.1:0
}
run_serve() {
    exec python -m sae_flows serve "${configs[@]}"
}

services=(prefect scheduler workers serve)
pids=()
began=()
failures=(0 0 0 0)
# Each service gets a process group, so that it can be ended with all that it started.
start() {
    (umask 077 && : >>"$state/${services[$1]}.log")
    set -m
    "run_${services[$1]}" </dev/null >>"$state/${services[$1]}.log" 2>&1 &
    pids[$1]=$!
    set +m
    began[$1]=$SECONDS
}
is_alive() {
    kill -0 "${pids[$1]}" 2>/dev/null
}
# Last first: `sae serve` tells the server of the runs that it ends.
stop() {
    for ((k = ${#pids[@]} - 1; k >= 0; k--)); do
        kill "${pids[k]}" 2>/dev/null || true
        for _ in {1..15}; do is_alive "$k" && sleep 1 || break; done
        kill -KILL -- "-${pids[k]}" 2>/dev/null || true
    done
}
trap stop EXIT
trap 'exit 130' INT TERM

for k in 0 1 2; do start "$k"; done
until (exec 3<>"/dev/tcp/127.0.0.1/$PREFECT_PORT") 2>/dev/null; do
    is_alive 0 || { echo "Prefect did not start: see $state/prefect.log" >&2; exit 1; }
    sleep 1
done
start 3

echo "Prefect: http://127.0.0.1:$PREFECT_PORT (its password is in $state/password)"
echo "Dask:    http://127.0.0.1:$DASHBOARD_PORT"
# A service that stops is started again: the workers, for one, stop whenever their scheduler does.
while sleep 1; do
    for k in 0 1 2 3; do
        is_alive "$k" && continue
        kill -KILL -- "-${pids[k]}" 2>/dev/null || true
        failures[k]=$((SECONDS - began[k] < 60 ? failures[k] + 1 : 0))
        if [ "${failures[k]}" -ge 5 ]; then
            echo "The service ${services[k]} keeps stopping: see $state/${services[k]}.log" >&2
            exit 1
        fi
        echo "The service ${services[k]} stopped, and is started again." >&2
        start "$k"
    done
done
