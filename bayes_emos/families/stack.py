"""A weighted mixture of other models."""

from typing import Any, ClassVar

from bayes_emos.errors import InputError, require_whole
from bayes_emos.families.design import Design, Setting
from bayes_emos.families.model import Model


class Stack(Model, frozen=True, kw_only=True, tag="stack"):
    """Mixes forecasts with the weights that minimise the CRPS on held-out blocks of dates.

    Parameters
    ----------
    components
        Two or more models of any families: names, model files or model objects.
    folds
        The number of blocks.
    groups, pooling
        If given, they are passed on to each component that can take them.
    """

    methods: ClassVar[tuple[str, ...]] = ("bayes",)
    poolings: ClassVar[tuple[str, ...]] = (*Model.poolings, "partial", "auto")

    pooling: str = "auto"
    components: tuple[Any, ...] = ("csg-plus", "gev:crps", "bma:em")
    folds: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        require_whole("folds", self.folds, 2)
        if isinstance(self.components, str) or len(self.components) < 2:
            raise InputError('A stack needs two or more components, such as ["csg", "gev:crps"]')
        if self.priors:
            raise InputError("A stack has no priors of its own. Give them to its components")

    @property
    def name(self) -> str:
        return "stack"

    @property
    def extra_columns(self) -> tuple[str, ...]:
        return tuple(name for model in self.components for name in model.extra_columns)

    def design(self, setting: Setting) -> Design:
        raise InputError("A stack is no single model. Use one of its components.")
