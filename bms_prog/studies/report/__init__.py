"""A report on some tests, as one HTML file that needs nothing else and runs no script."""

from bms_prog.studies.report.document import DEFAULT_TITLE, render_report

__all__ = ["DEFAULT_TITLE", "render_report"]
