"""MkDocs hook: writes the reference of job files from their schema."""

from typing import Any

import surveyint as si


def on_page_markdown(markdown: str, **context: Any) -> str:
    marker = "<!-- generated from the job schema -->"
    return markdown.replace(marker, si.jobs.reference()) if marker in markdown else markdown
