"""The five curves that a result has, and so does each point of a study."""

from functools import cached_property
from typing import NamedTuple

from difflms.record.series import Series, Shelf
from difflms_node.values import Floats


class LearningCurves(NamedTuple):
    """The network's MSD and EMSE after each iteration. NaN where one does not apply."""

    measured_db: Series
    theory_db: Series
    theory_paper_db: Series
    emse_db: Series
    theory_emse_db: Series

    def kept_on(self, shelf: Shelf) -> "LearningCurves":
        return LearningCurves(*map(shelf.keep, self))


class CurvesAsArrays:
    """For users. Each is read whole on its first use, so difflms itself reads `learning`."""

    learning: LearningCurves

    @cached_property
    def measured_db(self) -> Floats:
        """The network's MSD after each iteration. Like the rest, NaN where it does not apply."""
        return self.learning.measured_db.whole()

    @cached_property
    def theory_db(self) -> Floats:
        return self.learning.theory_db.whole()

    @cached_property
    def theory_paper_db(self) -> Floats:
        return self.learning.theory_paper_db.whole()

    @cached_property
    def emse_db(self) -> Floats:
        """The network's excess mean-square error, measured and then predicted."""
        return self.learning.emse_db.whole()

    @cached_property
    def theory_emse_db(self) -> Floats:
        return self.learning.theory_emse_db.whole()
