"""Infomap's additions to Pajek's format, put in Pajek's own terms.

Its links are directed. Its ids may start at 0 or have gaps, and need not be declared.
"""

from mdsbm_jax.errors import InputError, count
from mdsbm_jax.network.naming import natural_order, quoted
from mdsbm_jax.readers.pieces import Log

Section = tuple[int, str, str, list[tuple[int, str]]]  # line, keyword, rest of the line, body

_FORMS = {
    "links": ("source", "target"),
    "bipartite": ("source", "target"),
    "intra": ("layer", "source", "target"),
    "inter": ("layer", "source", "other layer"),
    "multilayer": ("layer", "source", "other layer", "target"),
    "multiplex": ("layer", "source", "other layer", "target"),
}


def as_pajek(sections: list[Section], origin: str, log: Log) -> list[Section]:
    """A *Vertices and an *Arcs section for Infomap's. Those of a Pajek file stay as they are."""
    for line in [line for line, keyword, *_ in sections if keyword in ("states", "contexts")][:1]:
        raise InputError(
            f"{origin}, line {line}: This is an Infomap state network, which is not read. Export "
            "the links between its physical nodes."
        )
    if not any(keyword in _FORMS for _, keyword, *_ in sections):
        return sections
    labels, links, between = {}, [], 0
    for line, keyword, _, body in sections:
        if keyword in ("vertices", "nodes"):
            for number, text in body:
                node, *label = text.split(maxsplit=1)
                labels[node] = number, "".join(label) or node
            continue
        if keyword not in (*_FORMS, "arcs", "edges", "network"):
            raise InputError(
                f"{origin}, line {line}: Unknown section {quoted(['*' + keyword])} in an Infomap "
                "file. Use *Vertices, *Links, *Intra, *Inter or *Multilayer."
            )
        form = _FORMS.get(keyword, _FORMS["links"])
        for number, text in body:
            tokens = text.split()
            link = dict(zip((*form, "weight"), tokens, strict=False))
            if len(tokens) < len(form) or not all(map(str.isdecimal, tokens[: len(form)])):
                raise InputError(
                    f"{origin}, line {number}: A link of *{keyword.title()} needs the numbers of "
                    f"its {', '.join(form)}. The file may be truncated."
                )
            if "target" in link and link.get("other layer", link.get("layer")) == link.get("layer"):
                links.append((number, link))
            else:
                between += 1
    if between:
        log.doubt(f"{origin}: Left out {count(between, 'link')} between different layers.")
    ends = {link[end] for _, link in links for end in ("source", "target")}
    index = {node: i + 1 for i, node in enumerate(natural_order(ends | set(labels)))}
    vertices = [
        (number, f"{i} {label}")
        for node, i in index.items()
        for number, label in [labels.get(node, (1, node))]
    ]
    arcs = [
        (
            number,
            (f"{link['layer']}: " if "layer" in link else "")
            + f"{index[link['source']]} {index[link['target']]} {link.get('weight', '')}",
        )
        for number, link in links
    ]
    return [(1, "vertices", str(len(index)), vertices), (1, "arcs", "", arcs)]
