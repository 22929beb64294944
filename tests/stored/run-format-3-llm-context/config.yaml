bootstrap: 20
datasets: q.jsonl
entailment:
  llm: &id001
    base_url: http://127.0.0.1:9/v1
    name: m
judges: consistency
models:
- *id001
out: .
sampling:
  n: 2
use_context: true
