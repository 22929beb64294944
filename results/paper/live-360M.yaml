# The paper's protocol, on a model that runs on a CPU. experiment.sh puts the data folder in place of DATA.
models:
  - name: HuggingFaceTB/SmolLM2-360M-Instruct
    label: SmolLM2-360M
    backend: transformers
    concurrency: 96
    engine: {dtype: bfloat16, batch_tokens: 45000}
datasets:
  - {name: TriviaQA, path: DATA/runs/llama2-7b-chat_triviaqa.jsonl, limit: 120}
  - {name: svamp, path: DATA/questions/SVAMP.json, limit: 100}
top_logprobs: 10
entailment: {model: cross-encoder/nli-deberta-v3-base, half: true}
entailment_only: true
judges: match
scores: paper
