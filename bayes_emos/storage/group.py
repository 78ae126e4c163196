"""NetCDF's data model as plain arrays, since importing xarray takes longer than most fits."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

if TYPE_CHECKING:
    import xarray as xr

type Variables = dict[str, tuple[tuple[str, ...], np.ndarray]]


@dataclass
class Group:
    """Arrays with the names of their dimensions. One that is named as its dimension labels it."""

    variables: Variables = field(default_factory=dict)
    attrs: dict[str, Any] = field(default_factory=dict)
    children: dict[str, "Group"] = field(default_factory=dict)

    @classmethod
    def of(cls, dataset: "xr.Dataset") -> Self:
        """The variables and coordinates of a dataset."""
        return cls(
            {str(n): (tuple(map(str, v.dims)), v.to_numpy()) for n, v in dataset.variables.items()}
        )

    def array(self, name: str, last: str | None = None) -> np.ndarray:
        """A variable with any ``chain`` and ``draw`` first, and the dimension ``last`` last."""
        dims, values = self.variables[name]
        place = {"chain": -2, "draw": -1, last: 1}
        return values.transpose(sorted(range(len(dims)), key=lambda i: place.get(dims[i], 0)))

    def to_dataset(self) -> "xr.Dataset":
        """The group without its children."""
        import xarray as xr

        return xr.Dataset(self.variables, attrs=self.attrs)

    def to_tree(self) -> "xr.DataTree":
        """The group with its children."""
        import xarray as xr

        children = {name: child.to_tree() for name, child in self.children.items()}
        return xr.DataTree(self.to_dataset(), children)
