"""From each released format of a report to the next."""

from theory_checks.files import Content
from theory_checks.reports.result import WEIGHTS


def _from_format_1(report: Content) -> Content:
    """Count each claim's errata as one error, and leave empty what was not yet recorded."""
    unrecorded = {"section": "", "remark": "", "proved": "", "proof": ""}
    claims = []
    for result in report["claims"]:
        title = result["where"] or result["id"]
        corrections = [
            correction | {"error": title, "weight": WEIGHTS.get(correction["flaw"], 0)}
            for correction in result["corrections"]
        ]
        added = {"corrections": corrections, "situations": {}, "bounds": []}
        claims.append(result | unrecorded | added)
    instances = {name: "" for result in claims for name in result["tried"]}
    return report | {"claims": claims, "instances": instances}


MIGRATIONS = (_from_format_1,)
