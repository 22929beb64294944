"""Up to format 4, pairs that were computed with `half` were kept apart from those in float32."""

from llm_uq.hashing import digest
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.entailers import EntailmentSettings
from llm_uq.recipe.file_digests import FileDigests


def identity_with_half(settings: EntailmentSettings, files: FileDigests) -> str:
    labels = [label.lower() for label in settings.labels or ()]
    return digest(files.weights(settings.name), settings.revision, labels, True)


def keep_half_pairs(run: Run) -> None:
    """Store such pairs again, under the key that any precision now has."""
    settings = run.config.entailment
    if not (settings.half and settings.is_nli):
        return
    then = identity_with_half(settings, FileDigests(run.manifest.file_digests))
    for cell in run.cells:
        earlier = cell.recipe.but(entailment_identity=then)
        for key in (each for q in run.questions(cell) for each in {cell.recipe.key(q), q.text}):
            today = cell.recipe.pairs_key(key)
            stored = [record | {"key": today} for record in run.store.entailment.get(earlier.pairs_key(key))]
            for record in (each for each in stored if each not in run.store.entailment.get(today)):
                run.store.entailment.add(today, record)
