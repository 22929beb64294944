# Answers of real models that others recorded, without log-probs. experiment.sh puts the data folder in place of DATA.
answers:
  - {path: DATA/second/llama2-7b-chat_triviaqa.jsonl, model: Llama-2-7B-chat, dataset: TriviaQA}
  - {path: DATA/second/mistral-7b_triviaqa.jsonl, model: Mistral-7B, dataset: TriviaQA}
  - {path: DATA/runs/llama2-7b-chat_nq-open.jsonl, model: Llama-2-7B-chat, dataset: NQ-open}
  - {path: DATA/runs/llama-13b_triviaqa.jsonl, model: LLaMA-13B, dataset: TriviaQA}
  - {path: DATA/runs/gpt-3.5_hotpotqa.jsonl, model: GPT-3.5, dataset: HotpotQA}
limit: 800
entailment: {model: cross-encoder/nli-deberta-v3-base, half: true}
entailment_only: true
judges: match
scores: [dse, kle, u_eigv, seneca, seneca_m, disagreement]
