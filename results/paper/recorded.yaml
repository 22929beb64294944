# Answers of real models that others recorded, without log-probs. experiment.sh puts the data folder in place of DATA.
answers:
  - {path: DATA/second/llama2-7b-chat_triviaqa.jsonl, model: Llama-2-7B-chat, dataset: TriviaQA}
  - {path: DATA/second/mistral-7b_triviaqa.jsonl, model: Mistral-7B, dataset: TriviaQA}
  - {path: DATA/runs/llama2-7b-chat_nq-open.jsonl, model: Llama-2-7B-chat, dataset: NQ-open}
limit: 1000
entailment: cross-encoder/nli-deberta-v3-base
entailment_only: true
judges: match
scores: [dse, kle, u_eigv, seneca, seneca_m, disagreement]
