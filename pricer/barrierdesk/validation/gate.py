"""The rule that a version must meet to become current."""

from collections.abc import Sequence

from barrierdesk.store import Version
from barrierdesk.store.card import Comparison, Errors, Validation, Verdict
from barrierdesk.validation.examination import Examination


def judge(
    examination: Examination,
    validation: Validation,
    in_use: Sequence[Version],
    rms_limit: float,
    worst_limit: float | None,
) -> Verdict:
    """It must meet its limits, and no trade may get a worse model than it has."""
    held_to_limits = {
        "fresh trades": validation.price,
        "the newly covered trades": validation.newly_covered,
        "the book": validation.book,
    }
    reasons = examination.defects()
    for title, errors in held_to_limits.items():
        reasons += _breaches(title, errors, rms_limit, worst_limit) if errors else []
    comparisons = examination.comparisons(in_use)
    worse = [comparison for comparison in comparisons if comparison.worse]
    # A run that reaches new trades need not beat a long-trained model on that model's own ground. It leaves it there.
    yields = validation.newly_covered is not None or _still_improves(examination, comparisons, in_use)
    if not yields:
        reasons += [setback(comparison, in_use[0].model) for comparison in worse]
    return Verdict(
        passed=not reasons,
        rms_limit=rms_limit,
        worst_limit=worst_limit,
        reasons=reasons,
        in_use=[version.name for version in in_use],
        comparisons=comparisons,
        yields_to=sorted({comparison.version for comparison in worse}) if yields else [],
    )


def setback(comparison: Comparison, model: str) -> str:
    return (
        f"It is worse than {model}@{comparison.version} on {comparison.trades}: {comparison.new.rms:.3g} bp RMS "
        f"against {comparison.old.rms:.3g}, on the same {comparison.new.points:,} trades."
    )


def _breaches(title: str, errors: Errors, rms_limit: float, worst_limit: float | None) -> list[str]:
    checks = [("RMS", errors.rms, rms_limit), ("worst", errors.worst, worst_limit)]
    return [
        f"Its {name} error on {title} is {error:.3g} bp, above the limit of {limit:g}."
        for name, error, limit in checks
        if limit is not None and error > limit
    ]


def _still_improves(examination: Examination, comparisons: Sequence[Comparison], in_use: Sequence[Version]) -> bool:
    """Whether moved ranges would still take trades from some version, after yielding to all that are better."""
    names = [version.name for version in in_use]
    last_better = max((names.index(each.version) for each in comparisons if each.worse), default=-1)
    return examination.scope == "moved" and any(names.index(each.version) > last_better for each in comparisons)
