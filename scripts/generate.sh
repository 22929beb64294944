#!/usr/bin/env bash
# On a GPU host: serve each model in turn, and generate its answers. A finished model is not even served.
#
#   scripts/generate.sh CONFIG.yaml|DIR MODEL...
set -uo pipefail
if (($# < 2)); then
    echo "Usage: $0 CONFIG.yaml|DIR MODEL..." >&2
    exit 2
fi
target=$1
shift
status=0
for model in "$@"; do
    generate=(llm-uq generate "$target" --only "$model" --base-url "http://127.0.0.1:${PORT:-8000}/v1")
    needs=$("${generate[@]}" --dry-run) || exit
    [[ $needs == Nothing* ]] && continue
    # A model that fails does not hold up the others, but Ctrl-C stops all.
    "$(dirname "$0")/with_vllm.sh" "$model" "${generate[@]}" || status=$?
    ((status == 130)) && break
done
exit "$status"
