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
