# vLLM inside llm-uq, with no server. Each model is loaded in turn, and unloaded when it is done.
out: ../runs/vllm-in-process
models:
  - name: microsoft/Phi-4-mini-instruct
    backend: vllm
    engine: {max_model_len: 4096, tensor_parallel_size: 1} # passed to vllm.LLM
  - name: mistralai/Mistral-7B-Instruct-v0.3
    backend: vllm
    engine: {max_model_len: 4096}
datasets: [squad_v2, hotpotqa]
judge_model:
  name: ibm-granite/granite-3.0-8b-instruct
  backend: vllm
  engine: {max_model_len: 4096}
