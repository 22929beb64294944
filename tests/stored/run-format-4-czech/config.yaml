bootstrap: 20
datasets: q.csv
entailment: lexical
judges: match
models:
- base_url: http://127.0.0.1:9/v1
  name: m
out: .
sampling:
  n: 2
scores:
- dse
