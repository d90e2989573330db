"""What the command prints of a network."""

from typing import Any

from aldag_jax.data.notes import Topic
from aldag_jax.field.evidence import LIKELY
from aldag_jax.field.result import Network
from aldag_jax.field.summary import summary_lines, verdict


def lines_of(net: Network, n_links: int, n_findings: int) -> list[str]:
    return summary_lines(net._parts, n_links, n_findings)


def essential_notes(net: Network) -> list[bool]:
    """Those with a topic change how the result must be read."""
    return [note.topic != Topic.OTHER for note in net._parts.notes]


def document_of(net: Network) -> dict[str, Any]:
    parts = net._parts
    columns = [
        {
            "name": variable.name,
            "levels": variable.levels,
            "ordered": variable.ordered,
            "description": variable.description or None,
            "tier": tier,
        }
        for variable, tier in zip(parts.variables, parts.tiers.tolist())
    ]
    return {
        "n_people": parts.n_people,
        "n_rows": parts.size,
        "seed": parts.seed,
        "columns": columns,
        "verdict": verdict(parts),
        "links": net.links,
        "findings": net.findings(len(parts.moderations), least=LIKELY).to_frame(),
        "notes": net.notes,
    }
