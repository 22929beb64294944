#!/usr/bin/env bash
# On a GPU host: serve the judge that the config names, and judge every answer.
#
#   scripts/judge.sh CONFIG.yaml|DIR JUDGE_MODEL
set -euo pipefail
if (($# != 2)); then
    echo "Usage: $0 CONFIG.yaml|DIR JUDGE_MODEL" >&2
    exit 2
fi
judge=(llm-uq judge "$1" --judge-base-url "http://127.0.0.1:${PORT:-8000}/v1")
needs=$("${judge[@]}" --dry-run)
if [[ $needs == Nothing* ]]; then
    exec "${judge[@]}"
fi
exec "$(dirname "$0")/with_vllm.sh" "$2" "${judge[@]}"
