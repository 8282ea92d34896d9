"""Groups of cells against each other and against their spec. docs/groups.md gives the method."""

from bms_prog.studies.groups.comparison import compare_groups
from bms_prog.studies.groups.results import Comparison, Difference, Group, GroupBy, Member, Range, SpecShare, Survival

__all__ = ["Comparison", "Difference", "Group", "GroupBy", "Member", "Range", "SpecShare", "Survival", "compare_groups"]
