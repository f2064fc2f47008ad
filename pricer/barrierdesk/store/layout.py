"""Where things lie in a store, and which names may become folders."""

import re
from dataclasses import dataclass
from pathlib import Path

from barrierdesk.errors import StoreError

CARD = "card.json"
WEIGHTS = "weights.safetensors"
EVIDENCE = "evidence.json"
GRAPHS = {"price": "price.onnx", "greeks": "greeks.onnx", "hedge": "hedge.onnx"}

_MODEL = re.compile(r"[a-z0-9][a-z0-9_-]{0,63}")
_VERSION = re.compile(r"b?[1-9][0-9]{0,8}")
_RESERVED = re.compile(r"con|prn|aux|nul|com[0-9]|lpt[0-9]|recipes", re.IGNORECASE)


def is_model_name(name: str) -> bool:
    return bool(_MODEL.fullmatch(name)) and not _RESERVED.fullmatch(name)


def check_model_name(name: str) -> str:
    """Names are lower case because Windows would give `Step` and `step` one folder."""
    if _RESERVED.fullmatch(name):
        raise StoreError(f"{name!r} cannot name a model, because Windows or the store reserves it. Choose another.")
    if not is_model_name(name):
        raise StoreError(
            f"{name!r} cannot name a model. Use up to 64 lower-case letters, digits, - and _, such as step-call."
        )
    return name


def is_version_name(name: str) -> bool:
    return bool(_VERSION.fullmatch(name))


def is_built_in(version: str) -> bool:
    return version.startswith("b")


def version_name(model: str, given: object) -> str:
    """A version as people give it: 3, Excel's 3.0, "b1", or a source such as "single@3"."""
    name = str(given).strip().lower().removeprefix(f"{model}@").removesuffix(".0")
    if not is_version_name(name):
        raise StoreError(f"{given!r} is not a version of {model}. Versions look like 3, b1 or {model}@3.")
    return name


@dataclass(frozen=True)
class ModelFolder:
    """One model's part of one store. It need not exist yet."""

    root: Path
    model: str

    def __post_init__(self) -> None:
        check_model_name(self.model)

    @property
    def pointer(self) -> Path:
        return self.root / self.model / "current"

    @property
    def history(self) -> Path:
        return self.root / self.model / "history.jsonl"

    @property
    def versions(self) -> Path:
        return self.root / self.model / "versions"

    def version_names(self) -> list[str]:
        """Oldest first."""
        names = [path.name for path in self.versions.glob("*") if is_version_name(path.name)]
        return sorted(names, key=lambda name: int(name.lstrip("b")))


def model_names(root: Path) -> list[str]:
    return sorted(path.name for path in root.iterdir() if is_model_name(path.name) and path.is_dir())
