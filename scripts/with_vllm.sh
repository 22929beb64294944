#!/usr/bin/env bash
# Serve one model with vLLM, wait until it is ready, run a command, and stop the server.
#
#   scripts/with_vllm.sh MODEL COMMAND...
#
# PORT (8000), VLLM_ARGS (such as "--tensor-parallel-size 2"), READY_SECONDS (1800) and
# VLLM_SERVE ("vllm serve") can be set in the environment.
set -euo pipefail
if (($# < 2)); then
    echo "Usage: $0 MODEL COMMAND..." >&2
    exit 2
fi
model=$1
shift
port=${PORT:-8000}

is_ready() { curl --silent --fail --noproxy '*' --max-time 5 "http://127.0.0.1:$port/health" >/dev/null; }

if is_ready; then
    echo "Another server is on port $port. Stop it, or set PORT." >&2
    exit 2
fi

set -m # the server gets a process group of its own, so that its workers stop with it
# shellcheck disable=SC2086
${VLLM_SERVE:-vllm serve} "$model" --host 127.0.0.1 --port "$port" ${VLLM_ARGS:-} </dev/null >&2 &
server=$!
set +m

stop() {
    kill -TERM -- "-$server" 2>/dev/null || return 0
    for _ in {1..60}; do # the next model needs the GPU's memory
        kill -0 "$server" 2>/dev/null || break
        sleep 1
    done
    kill -KILL -- "-$server" 2>/dev/null || true
}
trap stop EXIT

until is_ready; do
    if ! kill -0 "$server" 2>/dev/null || ((SECONDS > ${READY_SECONDS:-1800})); then
        echo "vLLM did not come up for $model. Its messages are above." >&2
        exit 2
    fi
    sleep 1
done
"$@"
