"""Each job's tier, rank and caps at the site, and what a run says of the rules that it cannot follow."""

from collections.abc import Container, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from soroush_cs._config.cluster import Cluster
from soroush_cs._config.site import Site, Terms
from soroush_cs._support.checks import listing
from soroush_cs._support.types import Longs, Matrix

from .places import share_of
from .sharing import Sharing
from .work import Work


class Standings(NamedTuple):
    """The site knows the limits of all of these jobs."""

    site: Site
    terms: Longs  # jobs × the fields of `Terms`

    def column(self, name: str) -> Longs:
        """One of those fields."""
        return self.terms[:, Terms._fields.index(name)]

    def widest(self) -> Matrix:
        """Jobs × GPU types: the most workers that its limits allow."""
        return np.array(self.site.limits.widest)[self.column("limit")]


def standings_of(jobs: pd.DataFrame, cluster: Cluster, sharing: Sharing | None) -> Standings:
    """The caps are those of a job's own user and team in the log, whoever the cluster is shared among."""
    site = Site(list(cluster.gpus), cluster.rules, sharing.tree if sharing else None)
    asked = jobs[["partition", "qos", "user", "team"]].assign(node=sharing.group if sharing else 0)
    if not (cluster.rules.partitions or cluster.rules.qos):
        nodes, kind_of = np.unique(asked["node"], return_inverse=True)
        return Standings(site, np.array([site.terms(None, None, None, None, node) for node in nodes])[kind_of])
    kind_of, kinds = pd.factorize(pd.MultiIndex.from_frame(asked))
    return Standings(site, np.array([site.terms(*kind) for kind in kinds])[kind_of])


def undeclared(names: pd.Series, known: Container[str]) -> list[str]:
    """Those of the jobs' partitions or QOS that are not known. A job may list several, of which one is enough."""
    return [each for each in names.unique() if each and not any(name in known for name in each.split(","))]


def notes_on_rules(jobs: pd.DataFrame, cluster: Cluster, work: Work) -> Iterator[str]:
    """What the log names and the cluster does not, and the reverse."""
    rules = cluster.rules
    sections = (
        ("partition", "partitions", rules.partitions, "may use every server, in tier 1"),
        ("qos", "QOS", rules.qos, "have no caps"),
    )
    for column, title, known, effect in sections:
        if strange := undeclared(jobs[column], known):
            yield (
                f"{share_of(work, np.asarray(jobs[column].isin(strange)))} are in {title} that no cluster file "
                f"declares, and so {effect}: {listing(strange, 10)}."
            )
        if known and (is_blank := np.asarray(jobs[column] == "")).any():
            yield f"{share_of(work, is_blank)} name none of the {title}, and so {effect}."
    for owner in ("user", "team"):
        capped = [name for name, qos in rules.qos.items() if any(key.endswith(owner) for key in qos.caps)]
        if (is_free := np.asarray(jobs["qos"].isin(capped) & (jobs[owner] == ""))).any():
            yield f"{share_of(work, is_free)} name no {owner}, so the caps for each {owner} do not hold for them."
    for sentence in cluster.not_modelled:
        yield f"Not modelled: {sentence}"
