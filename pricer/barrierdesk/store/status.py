"""The file through which another program, such as Excel, follows and cancels a training run."""

import time
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from barrierdesk.errors import StoreError
from barrierdesk.store import files
from barrierdesk.store.card import Errors

State = Literal["starting", "training", "validating", "promoted", "waiting", "rejected", "cancelled", "failed"]
"""`waiting` means that the version passed, in a store that requires approval."""

HEARTBEAT_SECONDS = 2.0
_SILENCE_SECONDS = 60.0


class TrainingStatus(BaseModel):
    """Errors are in basis points of notional."""

    model_config = ConfigDict(ser_json_inf_nan="strings")

    format: int = 1
    state: State = "starting"
    pid: int = 0
    started: float = Field(default_factory=time.time)
    heartbeat: float = Field(default_factory=time.time)
    """Seconds since 1970. A live run rewrites it every two seconds."""
    model: str = ""
    device: str = ""
    """The device really used, such as `cpu` or `cuda:0 (NVIDIA RTX A4000)`."""
    progress: float = 0.0
    """From 0 to 1."""
    loss: float | None = None
    error: float | None = None
    """The RMS price error of the weights so far."""
    seconds_left: float | None = None
    message: str = ""
    old_version: str | None = None
    new_version: str | None = None
    """Labels, such as `single@3`."""
    old_errors: Errors | None = None
    new_errors: Errors | None = None
    """On the same trades, where the two versions overlap. Without an overlap there are new errors alone."""

    @property
    def finished(self) -> bool:
        return self.state not in ("starting", "training", "validating")

    @property
    def running(self) -> bool:
        """A run that is neither running nor finished has died."""
        return not self.finished and time.time() - self.heartbeat < _SILENCE_SECONDS

    @classmethod
    def read(cls, path: Path) -> "TrainingStatus | None":
        """None if there is no status to read."""
        try:
            return cls.model_validate_json(files.read(path))
        except (StoreError, ValidationError):
            return None

    def write(self, path: Path) -> None:
        files.write_atomically(path, self.model_dump_json(indent=1).encode())


def cancel_file(status_file: Path) -> Path:
    """Creating this file cancels the run that writes `status_file`."""
    return status_file.with_name(f"{status_file.name}.cancel")
