# One vLLM server:  vllm serve microsoft/Phi-4-mini-instruct
out: ../runs/vllm
models:
  - name: microsoft/Phi-4-mini-instruct
    base_url: http://localhost:8000/v1 # or a list of addresses, to share the requests
    concurrency: 64
datasets: [squad_v2, truthfulqa] # or your own file: questions.csv
limit: 200
judges: consistency # with no judge_model, the model judges its own answers
