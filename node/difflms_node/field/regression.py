"""What a field node estimates. Its neighbours and its saved state must be about the same."""

from difflms_node.tables.cells import name_key
from difflms_node.values import Frozen, unless_default


class Regression(Frozen):
    target: str | None
    features: tuple[str, ...]
    intercept: bool
    scaling: str = unless_default("")
    """The fingerprint of the centres and scales that the columns are standardised by."""

    @property
    def dimension(self) -> int:
        return self.intercept + len(self.features)

    @property
    def coefficients(self) -> tuple[str, ...]:
        """A name for each number of w."""
        return ("(intercept)",) * self.intercept + self.features

    def order_in(self, other: "Regression") -> list[int]:
        """Where each of our coefficients is among `other`'s. ValueError says how they differ."""
        ours, theirs = ([name_key(name) for name in model.features] for model in (self, other))
        if sorted(ours) != sorted(theirs):
            raise ValueError(
                f"its features are {list(other.features)}, and ours are {list(self.features)}"
            )
        if self.target and other.target and name_key(self.target) != name_key(other.target):
            raise ValueError(f"its target is {other.target!r}, and ours is {self.target!r}")
        if self.intercept != other.intercept:
            raise ValueError(
                "it has an intercept, and we have none"
                if other.intercept
                else "it has no intercept, and we have one"
            )
        if self.scaling != other.scaling:
            how = "by other centres and scales than ours" if self.scaling else "and ours are not"
            raise ValueError(
                f"its columns are standardised {how}"
                if other.scaling
                else "our columns are standardised, and its are not"
            )
        return [0] * self.intercept + [self.intercept + theirs.index(key) for key in ours]
