#!/usr/bin/env bash
# The SENECA paper's benchmark on one GPU host. Run it again after any interruption.
set -uo pipefail
here=$(dirname "$0")
config=$here/../configs/paper.yaml
export VLLM_ARGS=${VLLM_ARGS:---max-model-len 4096}

# Status 1 means that some questions failed. The rest are still worth finishing.
stage() { "$@" || { status=$?; ((status == 1)) || exit "$status"; }; }

stage "$here/generate.sh" "$config" \
    microsoft/Phi-4-mini-instruct mistralai/Mistral-7B-Instruct-v0.3 microsoft/phi-4 \
    ibm-granite/granite-3.0-8b-instruct ibm-granite/granite-4.0-h-small
stage "$here/judge.sh" "$config" ibm-granite/granite-4.0-h-small
stage llm-uq entail "$config"
stage llm-uq score "$config"
llm-uq report "$config"
