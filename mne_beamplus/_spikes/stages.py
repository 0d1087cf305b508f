"""The spike detector's stages, in the order of the manual.

Each makes one decision, and hands on the plain data of records.py.
"""

from dataclasses import replace

from .._inputs.gate import Gate
from .._inputs.reading.band import Limits
from .._inputs.stream import Stream
from .._inputs.whitening.source_model import SourceModel
from .._linalg.threads import thread_map
from .blocks import Blocks
from .clustering.detected import cluster_detected
from .clustering.runs import cluster_runs
from .detection.seeds import survey
from .events import GivenMarks
from .grading.classifier import as_reviewed, judge, score_of
from .head import ReducedHead
from .joining import same_findings, united
from .records import Candidate, Cluster, Summary
from .sensors import SensorArray
from .sources.dipole import fit_each
from .summary.features import FeatureExtractor
from .summary.rhythm import find_pattern
from .templates import TemplateLearner


class Stages:
    """The detector's stages for one recording. The constructor runs the first one."""

    def __init__(
        self,
        gate: Gate,
        stream: Stream,
        model: SourceModel,
        band: Limits | None = None,
        *,
        seek: bool = True,
    ) -> None:
        """Detect: estimate the noise, and find the runs and, with ``seek``, the seeds."""
        self.n_threads = gate.n_threads
        self.blocks = blocks = Blocks(stream, model.gain, band)
        self.head = head = ReducedHead.for_fits(gate, model, blocks.basis)
        layout = model.channels.layout(gate.info, gate.forward)
        self.array = array = SensorArray.of(layout, model.sources)
        self.seeds, self.runs, self.noise, self.strip = survey(
            blocks, head if seek else None, array
        )
        self.learner = TemplateLearner(head, self.noise)
        self._measure = FeatureExtractor(blocks, self.noise, head, array, self.runs)

    def detect(self, threshold: float) -> list[Candidate]:
        """Run the other stages, and return the findings, best first."""
        return self.join(self.assess(self.cluster(threshold)))

    def cluster(self, threshold: float) -> list[Cluster]:
        """Give each event to one template. The spikes of a run stay together."""
        in_runs = cluster_runs(self.runs, self.blocks, self.learner)
        seeds = self.seeds + [one.template for one in in_runs]
        return in_runs + cluster_detected(
            seeds, self.runs, self.blocks, self.learner, threshold
        )

    def summarise(self, cluster: Cluster) -> Summary:
        """Average a cluster's marks, and measure them."""
        mean = self.learner.average(cluster.template, cluster.marks, self.blocks)
        pattern = find_pattern(cluster, mean, self.runs, self.blocks)
        return Summary(cluster, mean, self._measure(cluster, mean), pattern)

    def assess(
        self, clusters: list[Cluster], given: GivenMarks | None = None
    ) -> list[Candidate]:
        """Summarise, grade and localise each cluster."""
        summaries = list(thread_map(self.summarise, clusters, self.n_threads))
        grades = [judge(one.features) for one in summaries]
        means = [one.mean for one in summaries]
        dipoles = fit_each(
            self.head,
            [one.topography for one in means],
            [one.noise_cov for one in means],
        )
        found = [
            Candidate(summary, grade, dipole, score_of(grade, summary.features))
            for summary, grade, dipole in zip(summaries, grades, dipoles, strict=True)
        ]
        return [as_reviewed(one, given) for one in found] if given else found

    def join(
        self, candidates: list[Candidate], given: GivenMarks | None = None
    ) -> list[Candidate]:
        """Return the distinct findings, best first."""
        return self.unite(same_findings(candidates), given)

    def unite(
        self, groups: list[list[Candidate]], given: GivenMarks | None = None
    ) -> list[Candidate]:
        """Make one finding of each group, which starts with its best, and assess it whole."""
        findings = [group[0] for group in groups if len(group) == 1]
        groups = [group for group in groups if len(group) > 1]
        wholes = self.assess([united(group) for group in groups], given)
        for (best, *_), whole in zip(groups, wholes, strict=True):
            # Merging discharges of different shapes blurs their mean. That must not lower the
            # grade, or the probability of being generalised, below that of the best cluster.
            better = max(whole, best, key=lambda one: one.score)
            grade = replace(
                better.grade,
                generalised=max(whole.grade.generalised, best.grade.generalised),
                accepted=whole.grade.accepted,
            )
            findings.append(replace(whole, grade=grade, score=better.score))
        return sorted(findings, key=lambda one: -one.score)
