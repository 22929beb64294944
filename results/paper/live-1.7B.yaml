# The paper's protocol, on a model that runs on a CPU. experiment.sh puts the data folder in place of DATA.
models:
  - name: HuggingFaceTB/SmolLM2-1.7B-Instruct
    label: SmolLM2-1.7B
    backend: transformers
    concurrency: 72
    engine: {batch_tokens: 32000}
datasets:
  - {name: TriviaQA, path: DATA/runs/llama2-7b-chat_triviaqa.jsonl, limit: 300}
  - {name: svamp, path: DATA/questions/SVAMP.json, limit: 150}
  - {name: squad_v2, path: DATA/questions/dev-v2.0.half.json, limit: 150}
top_logprobs: 10
entailment: cross-encoder/nli-deberta-v3-base
entailment_only: true
judges: match
scores: [paper, length, snne, eigenscore]
