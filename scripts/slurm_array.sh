#!/usr/bin/env bash
# One shard per array task, all writing into one folder. Submit it again, with any array size, to carry on.
#
#   job=$(sbatch --parsable scripts/slurm_array.sh configs/vllm-in-process.yaml)
#   sbatch --dependency=afterany:$job --wrap "llm-uq report configs/vllm-in-process.yaml"
#
#SBATCH --job-name=llm-uq
#SBATCH --array=0-7
#SBATCH --gpus-per-node=1
#SBATCH --cpus-per-task=8
#SBATCH --mem=48G
#SBATCH --time=12:00:00
#SBATCH --requeue
set -euo pipefail

# To repeat only some tasks (--array=2,5), set SHARDS to the size of the whole array.
exec llm-uq run "${1:?Give the config}" --shard "$SLURM_ARRAY_TASK_ID/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}"
