"""`bms-prog compare`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import click

from bms_prog.cli.common.output import Output, format_option
from bms_prog.cli.common.studied import Study, grouping_options, study_options
from bms_prog.cli.common.tables import Table

if TYPE_CHECKING:
    from bms_prog.studies.groups import GroupBy


@click.command("compare")
@study_options
@grouping_options
@format_option
def command(study: Study, groups: Sequence[str], by: "GroupBy | None", output_format: str) -> None:
    """Set groups of cells against each other and their spec, from finished, stopped and running cells together."""
    from bms_prog.studies.groups import compare_groups
    from bms_prog.studies.groups.wording import LEGEND, all_notes, group_table

    comparison = compare_groups(*study.cells(by, groups))
    table = Table(f"Life by {comparison.by.replace('_', ' ')}", *group_table(comparison), LEGEND)
    findings = [difference.summary for difference in comparison.differences]
    Output(output_format).show(comparison, [table], warnings=all_notes(comparison), findings=findings)
