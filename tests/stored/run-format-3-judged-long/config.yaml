bootstrap: 20
datasets: q.jsonl
entailment: lexical
judges: consistency
kind: long
models:
- base_url: http://127.0.0.1:9/v1
  name: m
out: .
sampling:
  n: 2
scores:
- unsupported
