#!/usr/bin/env bash
# Run the paper's experiment on a CPU, in runs/paper-on-cpu, and remake this folder from it.
# It needs the public data that docs/development.md describes. The live replies and their pairs are kept here,
# so only the recorded answers take time. Delete the folders live-* here to draw the replies again.
set -euo pipefail
cd "$(dirname "$0")/../.."
data=$(realpath "${LLM_UQ_TEST_DATA:-../shared/data}")
runs=runs/paper-on-cpu

for name in recorded live-1.7B live-360M; do
    mkdir -p "$runs/$name"
    sed "s|DATA/|$data/|" "results/paper/$name.yaml" >"$runs/$name.yaml"
    for kind in replies entailment; do
        kept=results/paper/$name/$kind.jsonl.xz
        if [ -f "$kept" ] && [ ! -d "$runs/$name/records/$kind" ]; then
            mkdir -p "$runs/$name/records/$kind"
            xz --decompress --stdout "$kept" >"$runs/$name/records/$kind/kept.jsonl"
        fi
    done
    llm-uq run "$runs/$name.yaml" --out "$runs/$name"
    [ -d "$runs/$name-lexical" ] || cp -r "$runs/$name" "$runs/$name-lexical"
    if [ "$name" = recorded ]; then scores=(); else scores=(--scores paper,baselines); fi
    llm-uq run "$runs/$name-lexical" --entailment lexical "${scores[@]}"
done

python results/paper/keep.py "$runs"
python results/paper/redraw.py
python -m benchmarks.judges
