# The paper's protocol, on a model that runs on a CPU. experiment.sh puts the data folder in place of DATA.
models:
  - name: HuggingFaceTB/SmolLM2-1.7B-Instruct
    label: SmolLM2-1.7B
    backend: transformers
    concurrency: 96
    engine: {dtype: bfloat16, batch_tokens: 45000}
datasets:
  - {name: TriviaQA, path: DATA/runs/llama2-7b-chat_triviaqa.jsonl, limit: 300}
  - {name: svamp, path: DATA/questions/SVAMP.json, limit: 200}
  - {name: hotpotqa, path: DATA/questions/hotpot_dev_v1_simplified.json, limit: 200}
top_logprobs: 10
entailment: {model: cross-encoder/nli-deberta-v3-base, half: true}
entailment_only: true
judges: match
scores: paper
