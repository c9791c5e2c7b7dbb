"""Loading a model, and what can be asked of it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Unpack

from smc.api.family import ModelFamily
from smc.api.keywords import CheckOptions, session_for
from smc.api.plan import query_of
from smc.errors import Source
from smc.language import clean, decode, read_source
from smc.results.result import Result

Path = str | os.PathLike[str]
Constants = Mapping[str, object]


def load(path: Path, constants: Constants | None = None) -> Model:
    """Read a model in the PRISM language. Constants left open here can be given to each check."""
    return Model(read_source(path), constants)


def loads(text: str | bytes, constants: Constants | None = None, *, name: str = "<model>") -> Model:
    """As `load`, from the model's text. Messages call it by `name`."""
    return Model(clean(text, name) if isinstance(text, str) else decode(text, name), constants)


class Model:
    """Made by `load` or `loads`. It keeps its machine code, and threads may share it."""

    def __init__(self, source: Source, constants: Constants | None = None) -> None:
        self._family = ModelFamily(source, constants)
        if not self._family.open_constants:
            self._family.simulator()  # Mistakes in the model show now.

    @property
    def constants(self) -> dict[str, bool | int | float]:
        """The values that it was loaded with."""
        return dict(self._family.constants)

    @property
    def hash(self) -> str:
        """The SHA-256 of its text, once decoded and cleaned; a result's `model_hash`."""
        return self._family.hash

    def check(
        self,
        property: str,
        *,
        constants: Constants | None = None,
        props: Path | None = None,
        **options: Unpack[CheckOptions],
    ) -> Result:
        """Decide or estimate one property.

        `constants` gives values to the property's constants, and to the model's in place of those
        it was loaded with. The property may use what the property file `props` defines.
        """
        query = query_of(self._family, property, constants, _source(props))
        with session_for(options) as session:
            return session.check(query)

    def __repr__(self) -> str:
        return f"<smc.Model {self._family.syntax.source.name!r}, constants={self.constants}>"

    def __reduce__(self) -> tuple[type[Model], tuple[Source, Constants]]:
        return Model, (self._family.syntax.source, self.constants)


def _source(path: Path | None) -> Source | None:
    return None if path is None else read_source(path)
