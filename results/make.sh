#!/usr/bin/env bash
# Remake everything in results/. It needs the public data that docs/development.md describes.
set -euo pipefail
cd "$(dirname "$0")"
data=$(realpath "${LLM_UQ_TEST_DATA:-../../shared/data}")
work=$(mktemp -d)
trap 'rm -r "$work"' EXIT

keep() { # STUDY FILE...
    mkdir -p "$1"
    for file in "${@:2}"; do cp "$work/$1/$file" "$1/"; done
}

llm-uq study simulation --coverage --out "$work/simulation"
keep simulation tables.{md,csv} coverage.csv ablation.csv residuals.csv \
    figures/{entropy_{rmse,bias,variance}_n10,mass_rmse_n10,ablation_rmse_n10,overview}.png

llm-uq study simulation --exact --out "$work/simulation-exact"
keep simulation-exact tables.{md,csv}

llm-uq study biodiversity "$data"/ecology/*.csv --out "$work/biodiversity"
keep biodiversity borda.csv figures/{borda,rmse}.png

sed "s|DATA/|$data/|" recorded.yaml >"$work/recorded.yaml"
llm-uq run "$work/recorded.yaml" --out "$work/recorded"
keep recorded ranking.md {auroc,pooled,comparisons,comparisons_by_cell}.csv \
    figures/{summary,grid,forest,rejection,samples}.png

(cd .. && python -m benchmarks.executed && python -m benchmarks.current_models)

# These take about five hours of one core. They keep what they compute in runs/.
cd ..
results/paper/experiment.sh
python -m benchmarks.promises
python -m benchmarks.audit
python -m benchmarks.second --weak
python -m benchmarks.structured --model 200
python -m benchmarks.backends
python -m benchmarks.inside
