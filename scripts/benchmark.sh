#!/usr/bin/env bash
# On a GPU host: take a config from nothing to a report. vLLM serves each model and the judge in turn.
# Run it again after any interruption: it pays for nothing twice.
#
#   scripts/benchmark.sh CONFIG.yaml|DIR [--out DIR]
#
# PORT (8000), VLLM_ARGS (such as "--tensor-parallel-size 2"), READY_SECONDS (1800) and
# VLLM_SERVE ("vllm serve") can be set in the environment. It exits with 1 if a model was left out.
if (($# < 1)); then
    echo "Usage: $0 CONFIG.yaml|DIR [--out DIR]" >&2
    exit 2
fi
exec llm-uq on-this-host "$@"
