import io

import openpyxl

from nodes.community.values import NO_SCORE, iso_time


def entries(table):
    """Each entry as (rater, service, time, {criterion: ten-thousandths})."""
    return [
        (
            table.raters[rater],
            table.services[service],
            iso_time(time_ms / 1000),
            {c: s for c, s in zip(table.criteria, steps, strict=True) if s != NO_SCORE},
        )
        for rater, service, time_ms, steps in zip(
            table.rater, table.service, table.time_ms.tolist(), table.steps.tolist(), strict=True
        )
    ]


def means(table):
    """Each service's mean score, to three places."""
    scores = {}
    for _, service, _, steps in entries(table):
        scores.setdefault(service, []).append(sum(steps.values()) / len(steps) / 10_000)
    return {service: round(sum(each) / len(each), 3) for service, each in scores.items()}


def warned(table, *parts):
    return any(all(part in warning for part in parts) for warning in table.warnings)


def workbook(**sheets):
    """An xlsx file with these rows in each sheet."""
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    out = io.BytesIO()
    book.save(out)
    return out.getvalue()
