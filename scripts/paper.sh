#!/usr/bin/env bash
# The SENECA paper's benchmark on one GPU host. Run it again after any interruption.
here=$(dirname "$0")
export VLLM_ARGS=${VLLM_ARGS:---max-model-len 4096}
exec "$here/benchmark.sh" "$here/../configs/paper.yaml" "$@"
