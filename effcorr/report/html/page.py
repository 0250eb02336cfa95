"""Fills the template of the report with a saved result, and writes the HTML file."""

from pathlib import Path
from typing import Any

import jinja2
import yaml
from markupsafe import Markup

from effcorr import __version__
from effcorr.errors import ConfigError, DataError, reason
from effcorr.files import values_without_secrets, without_secrets
from effcorr.files.output import is_stream, write_files
from effcorr.files.output.guard import guard_outputs
from effcorr.files.text import printable
from effcorr.report.description import Description, energy_text
from effcorr.report.html import tables
from effcorr.report.html.figures import draw_gallery, spans
from effcorr.report.result import Result


def write_report(source: Path, output: Path, *, most_figures: int, force: bool) -> list[str]:
    """Write the report of the result in `source`, and return warnings about what the report lacks."""
    if output.suffix.lower() not in (".html", ".htm") and not is_stream(output):
        raise ConfigError(f"{output}: a report's name must end in .html.")
    result = Result.load(source)
    content = _content(result, source)
    guard_outputs([output], result.named_files(source, [output]), force=force)
    gallery = draw_gallery(result, source, most_figures)
    page = _template().render(content, gallery=gallery)
    write_files({output: page.encode()})
    warnings = []
    if content["rows_only"]:
        warnings.append(
            f"{source} holds the rows alone, so the report has no warnings, systematic breakdown, cut flow, inputs or "
            "config. The JSON result has them."
        )
    if result.partial:
        warnings.append(f"{source} is a partial result.")
    return warnings + gallery.notes


def _content(result: Result, source: Path) -> dict[str, Any]:
    """Return the values that the template shows, except for the figures."""
    rows = result.nominal().rows
    try:
        about = Description(result)
        return {
            "name": source.name,
            "version": __version__,
            "result": result,
            "rows_only": not (result.config or result.cutflow or result.inputs),
            "metadata": about.metadata,
            "corrections": about.corrections_sentence(),
            "summary": tables.summary(result),
            "warnings": result.warning_groups(),
            "values": tables.value_folds(rows),
            "classes": tables.class_folds(result),
            "systematics": tables.systematic_folds(result),
            "variations": tables.variation_table(result),
            "cutflows": tables.cutflow_folds(result),
            "histograms": tables.histogram_table(result),
            "files": tables.file_table(result),
            "skipped": tables.skipped_table(result),
            "missing": list(result.inputs.get("missing", ())),
            "versions": [f"{name} {version}" for name, version in result.versions.items()],
            "config": yaml.safe_dump(
                values_without_secrets(result.config), sort_keys=False, allow_unicode=True, width=100
            ),
        }
    except KeyError as error:
        raise DataError(f"{source} is damaged: an entry lacks {error}.") from error
    except (TypeError, AttributeError, ConfigError, ValueError) as error:  # loading checks the rows alone
        raise DataError(f"{source} is damaged: {reason(error)}.") from error


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("effcorr.report.html"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=_safe_to_share,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(spans=spans, energy_text=energy_text)
    return environment.get_template("report.html")


def _safe_to_share(value: object) -> object:
    """Return a value of the page without the passwords and tokens of URLs, which results of 0.1.0 may hold."""
    if isinstance(value, str) and not isinstance(value, Markup):
        return printable(without_secrets(value))
    return value
