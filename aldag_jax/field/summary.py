"""A network in a few plain lines."""

import numpy as np

from aldag_jax.errors import plural
from aldag_jax.field.evidence import LIKELY, SURE
from aldag_jax.field.parts import NetworkParts
from aldag_jax.field.words import direction_words, in_one_line, sentence, signed_text

_WIDEST_ENDS = 40  # characters of a link's names that leave room for its figures on the line
_ROWS_FOR_FINDINGS = 1000  # with fewer, the study finds only about half of its planted exceptions


def size_text(parts: NetworkParts) -> str:
    text = f"{plural(len(parts.variables), 'variable')}, {parts.n_people:,.0f} people"
    is_effective = round(parts.size) != round(parts.n_people)
    return text + (f" (effective size {parts.size:,.0f})" if is_effective else "")


def exceptions(parts: NetworkParts) -> list[str]:
    """To the rule that a link allows for all other answers."""
    sentences = []
    if parts.has_tiers:
        sentences.append("A link does not allow for the tiers after its ends'.")
    if any(variable.skips for variable in parts.variables):
        sentences.append(
            "A follow-up's links describe those who were asked it, and other links do not allow "
            "for it."
        )
    return sentences


def likely_pairs(parts: NetworkParts) -> list[tuple[int, int]]:
    """The strongest first, without the skips."""
    links = parts.links
    first, second = np.nonzero(np.triu((links.probability >= LIKELY) & ~links.is_skip))
    order = np.argsort(-np.abs(np.nan_to_num(links.strength[first, second])), kind="stable")
    return [parts.in_order(*pair) for pair in zip(first[order].tolist(), second[order].tolist())]


def verdict(parts: NetworkParts) -> str:
    """The links and the findings, counted."""
    pairs = likely_pairs(parts)
    if not pairs:
        return "No link is likely, given all other answers. Weak links may hide in these rows."
    n_sure = sum(parts.links.probability[pair] >= SURE for pair in pairs)
    opening = (
        f"{plural(len(pairs), 'link')} {'is' if len(pairs) == 1 else 'are'} likely, "
        f"given all other answers; {n_sure or 'none'} of them {'are' if n_sure > 1 else 'is'} sure."
    )
    n_found = sum(found.probability >= SURE for found in parts.moderations)
    n_possible = len(parts.moderations) - n_found
    if n_found:
        outcome = f" {n_found} {'is' if n_found == 1 else 'are'} clearly weaker for some people."
    elif parts.size < _ROWS_FOR_FINDINGS:
        outcome = " The rows are too few to tell whether they hold for everyone."
    else:
        outcome = " None was found to be clearly weaker for some people."
    if n_possible:
        outcome += f" {plural(n_possible, 'possible exception')} fell short of the evidence needed."
    return opening + outcome


def summary_lines(parts: NetworkParts, n_links: int = 12, n_findings: int = 5) -> list[str]:
    lines = [" ".join([f"{size_text(parts)}.", verdict(parts), *exceptions(parts)])]
    sure = [found for found in parts.moderations if found.probability >= SURE]
    if sure:
        which = f"The first {n_findings} findings" if sure[n_findings:] else "Findings"
        lines += ["", f"{which}, with the link's strength on each side and its 95% interval:"]
    for number, found in enumerate(sure[:n_findings], 1):
        lines.append(f"  {number}. {sentence(found, parts)}")
    return lines + _link_lines(parts, n_links)


def _link_lines(parts: NetworkParts, n_links: int) -> list[str]:
    pairs = likely_pairs(parts)
    if not pairs:
        return []
    which = f"The strongest {n_links} links" if pairs[n_links:] else "Links"
    lines = ["", f"{which}, as partial correlations (95% interval):"]
    ends = [_ends_text(parts, *pair) for pair in pairs[:n_links]]
    width = max(map(len, ends))
    for names, pair in zip(ends, pairs):
        figures = _figures_text(parts, *pair)
        fits = width <= _WIDEST_ENDS
        lines += [f"  {names:{width}}  {figures}"] if fits else [f"  {names}", f"      {figures}"]
    return lines


def _ends_text(parts: NetworkParts, first: int, second: int) -> str:
    joint = "->" if parts.tiers[first] < parts.tiers[second] else "--"
    return in_one_line(f"{parts.variables[first].title} {joint} {parts.variables[second].title}")


def _figures_text(parts: NetworkParts, first: int, second: int) -> str:
    links, pair = parts.links, (first, second)
    value, lower, upper = (signed_text(x[pair]) for x in (links.strength, links.lower, links.upper))
    is_measured = np.isfinite(links.strength[pair])
    words = [f"{value:>5} ({lower} to {upper})" if is_measured else "too few people to measure"]
    if links.probability[pair] < SURE:
        words.append(f"probability {np.floor(100 * links.probability[pair]) / 100:.2f}")
    if not links.is_signed[pair]:
        words.append("no sign")
    elif is_measured and (direction := direction_words(parts, first, second)):
        words.append(in_one_line(direction))
    if links.is_bent[pair]:
        words.append("bent")
    return ", ".join(words)
