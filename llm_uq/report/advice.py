"""In sentences: which answers are worth paying for, and what a second model did."""

from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.pipeline.costs.sample_costs import Costs
from llm_uq.report.formats import count_in_words, interval

# One-sided, so this is a two-sided test at 5%.
_SIGNIFICANT = 0.025


def what_to_pay_for(evaluation: Evaluation, costs: Costs) -> str:
    if costs.cheapest is None or costs.loss is None:
        return "There are too few labels to choose among these settings."
    chosen, best = (costs.by_cost.loc[row] for row in (costs.cheapest, costs.by_cost.auroc.idxmax()))
    advice = (
        f"The cheapest setting that no test finds worse than the best is {evaluation.title(chosen.method)} "
        f"from {count_in_words(chosen.answers, 'answer')} per question (about {chosen.tokens:,.0f} tokens), "
        f"with an AUROC of {chosen.auroc:.3f}."
    )
    if chosen.name == best.name:
        return f"{advice} It is also the best."
    found = interval(*costs.loss.ci)
    span = f" (95% interval {found})" if found else ""
    return (
        f"{advice} The best is {evaluation.title(best.method)} from "
        f"{count_in_words(best.answers, 'answer')} ({best.tokens:,.0f} tokens), which is "
        f"{costs.loss.estimate:.3f} higher{span}."
    )


def second_opinion(evaluation: Evaluation) -> list[str]:
    lines = []
    for (model, dataset), rows in evaluation.second_opinion.groupby(["model", "dataset"], sort=False):
        place = f"{model} on {dataset}: " if len(evaluation.results) > 1 else ""
        for row in rows.head(1).dropna(subset="caught").itertuples():
            errors = count_in_words(int(row.confident_errors), "wrong answer")
            lines.append(
                f"{place}{evaluation.title(row.own_score)} was confident of {errors}. The second opinion "
                f"caught {row.caught:,.0f} of them, and also doubted {row.false_alarms:,.0f} of the "
                f"{row.confident_right:,.0f} confident right ones."
            )
        for row in rows.dropna(subset="second_accuracy").itertuples():
            name = row.second_model or "the second model"
            is_better = row.p_second_is_better < _SIGNIFICANT
            lines.append(
                f"{place}By word match, {name} is right on {row.second_accuracy:.1%} of the questions, "
                f"and the first model on {row.accuracy:.1%}."
                + " That is more than chance: you had better let the second model answer."
                * is_better
            )
    return lines
