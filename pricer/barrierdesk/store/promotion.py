"""Changing which version is current, by hand."""

from barrierdesk.errors import StoreError
from barrierdesk.store.history import Event
from barrierdesk.store.layout import is_built_in
from barrierdesk.store.settings import Settings, read_settings, write_settings
from barrierdesk.store.store import Store
from barrierdesk.store.version import Version
from barrierdesk.store.writing import current_user, locked, now, writing

_RECHECK_SECONDS = 60.0


def promote(store: Store, model: str, name: object, *, force: bool = False, reason: str = "") -> Event:
    """Make a version current. Without `force` it must have passed the gate, and be no worse than what is in use."""
    if force and not reason.strip():
        raise StoreError('A forced promotion is recorded with its reason. Add --reason "...".')
    version = store.refresh().version(model, name)
    in_use = store.snapshot().names(model)
    if in_use[:1] == (version.name,):
        raise StoreError(f"{version.label} is already current.")
    if not force and (objections := _objections(store, version)):
        raise StoreError(
            f'{version.label} was not promoted. {objections} To overrule this, add --force --reason "...".'
        )
    with writing(store, model) as writer:
        if writer.in_use() != in_use and not force:
            raise StoreError(f"Someone changed {model} while {version.label} was being checked. Try again.")
        return writer.make_current(version, forced=force, reason=reason)


def rollback(store: Store, model: str, reason: str = "") -> Event:
    """Undo the last promotion that still stands. Each further call goes one further back."""
    if model not in store.models():
        raise unknown_model(store, model)
    with writing(store, model) as writer:
        return writer.roll_back(reason)


def require_approval(store: Store, required: bool) -> None:
    with locked(store):
        note = f"{now().isoformat()} {current_user()} turned approval {'on' if required else 'off'}"
        write_settings(
            store.path, Settings(require_approval=required, changed=(*read_settings(store.path).changed, note))
        )


def serving(store: Store, model: str, family: str, product: dict | None) -> list[Version]:
    """The versions in use now that a new one of that contract must be compared with."""
    return [version for version in store.refresh().chain(model) if version.card.prices(family, product)]


def unknown_model(store: Store, model: str) -> StoreError:
    store.folder(model)  # a name that could be no model's gets its own message
    return StoreError(f"There is no model {model!r} in {store.path}. It has: {', '.join(store.models()) or 'none'}.")


def _objections(store: Store, version: Version) -> str:
    """The card's verdict holds only against the versions that were in use then. Against others, compare again."""
    from barrierdesk.families import family
    from barrierdesk.validation.examination import Examination
    from barrierdesk.validation.gate import setback

    card = version.card
    if not card.verdict.passed and not is_built_in(version.name):
        return f"The gate rejected it. {' '.join(card.verdict.reasons)}"
    in_use = [old for old in serving(store, card.model, card.family, card.product) if old.name != version.name]
    if [old.name for old in in_use] == card.verdict.in_use:
        return ""
    examination = Examination(
        family(card.family, card.product),
        card.ranges,
        card.scope,
        version.run,
        card.validation.seed,
        card.validation.price.points,
        seconds=_RECHECK_SECONDS,
    )
    worse = [
        each for each in examination.comparisons(in_use) if each.worse and each.version not in card.verdict.yields_to
    ]
    return " ".join(setback(each, card.model) for each in worse)
