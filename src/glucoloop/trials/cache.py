"""Keep the models that run-ins give, for later trials."""

import logging
import os
import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from glucoloop.dosing.personal import ModelSource
from glucoloop.errors import InputError, PluginError
from glucoloop.learning.storage import read_folder, write_folder
from glucoloop.runtime.digest import digest_of
from glucoloop.runtime.provenance import Code, Provenance, settings_key
from glucoloop.runtime.reads import Watch, count_as_read, unwatched

Model = TypeVar("Model")

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class CacheUse:
    """One trial's use of the cache. With `renews`, it trusts only what it has put there itself."""

    renews: bool = False
    mark: str = field(default_factory=secrets.token_hex)


class ModelCache:
    """The entries for one kind of model and its settings, by person."""

    def __init__(self, use: CacheUse, source: ModelSource | None, settings: Any) -> None:
        options = source and source.options
        self._use, self._code = use, Code.of([source and source.model_class], options)
        self._key = settings_key(self._code.digest, options, settings)

    def state(self, person: Any) -> Any:
        """What `fitted` stored, or None unless fitting again is sure to give the same."""
        if not (folder := self._folder(person)):
            return None
        try:
            with unwatched():
                entry = read_folder(folder)
        except (OSError, InputError):
            return None
        made = Provenance.from_json(entry["provenance"])
        is_doubted = entry["mark"] != self._use.mark and (self._use.renews or made.unknown)
        if is_doubted or made.change(self._code):
            return None
        count_as_read(made.reads, made.unknown)
        return entry["state"]

    def fitted(
        self, person: Any, fit: Callable[[], Model], state_of: Callable[[Model], Any]
    ) -> Model:
        with Watch() as watch:
            model = fit()
        if folder := self._folder(person):
            entry = {"provenance": Provenance.of(self._code, watch).to_json()}
            try:
                write_folder(folder, entry | {"mark": self._use.mark, "state": state_of(model)})
            except (OSError, InputError, PluginError) as error:
                logger.warning("a run-in's model is not cached: %s", error)
        return model

    def _folder(self, person: Any) -> Path | None:
        return cache_folder("run-ins", digest_of((self._key, repr(person))).value)


def cache_folder(*names: str) -> Path | None:
    """A place within the user's cache, or None if that is turned off."""
    chosen = os.environ.get("GLUCOLOOP_CACHE")
    usual = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "glucoloop")
    return None if chosen == "" else Path(chosen or usual, *names)
