# The SENECA paper's benchmark: five models on six question sets, with both LLM judges.
# The repository's scripts/paper.sh serves each model in turn. Paths are relative to this file.
#
# The prompts ask what the paper's ask, but are reworded, so figures may differ a little. To use the paper's
# own, save them in files and name those under 'prompts'. Its {groundtruth} and {pred} work as they are.
out: ../runs/paper

models:
  - name: microsoft/Phi-4-mini-instruct
    base_url: &server http://127.0.0.1:8000/v1
  - name: mistralai/Mistral-7B-Instruct-v0.3
    base_url: *server
  - name: microsoft/phi-4
    base_url: *server
    template: "<|im_start|>user\n{prompt}<|im_end|>\n<|im_start|>assistant"
  - name: ibm-granite/granite-3.0-8b-instruct
    base_url: *server
  - &granite
    name: ibm-granite/granite-4.0-h-small
    base_url: *server
    vllm_args: --max-num-seqs 256 # each sequence takes a part of its Mamba cache
    template: "<|start_of_role|>user<|end_of_role|>\n{prompt}<|end_of_text|>\n<|start_of_role|>assistant<|end_of_role|>"

# The first 1,000 usable questions of each.
datasets:
  - squad_v2
  - hotpotqa
  - svamp
  - truthfulqa
  - simpleqa_verified
  - name: bioasq # register at bioasq.org and download task 11b, or remove these two lines
    path: training11b.json

sampling: {n: 10, temperature: 1.0, top_p: 0.9, max_tokens: 100}
entailment: {model: cross-encoder/nli-deberta-v3-base, half: false} # float32
# As in the paper, DeBERTa alone decides which answers are the same. None of llm-uq's own rules for
# refusals, cut-off answers, JSON or code overrules it.
entailment_only: true
scores: paper # 'default' adds eight more, for no further request
judges: [consistency, binary]
judge_model: *granite
