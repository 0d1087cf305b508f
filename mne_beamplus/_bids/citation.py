"""A paragraph on the methods, with the settings that the records show, and its references."""

from collections import Counter
from pathlib import Path
from typing import Any

from .layout import NAME, digest, write_text
from .records import Record
from .statistics import ALPHA, N_PERMUTATIONS, SEED

# Each key's kind, authors, year, title, and journal or university.
REFERENCES = {
    "gramfort2013": ("article", "Gramfort, Alexandre and others", 2013,
        "MEG and EEG data analysis with MNE-Python", "Frontiers in Neuroscience"),
    "appelhoff2019": ("article", "Appelhoff, Stefan and others", 2019,
        "MNE-BIDS: Organizing electrophysiological data into the BIDS format and facilitating "
        "their analysis", "Journal of Open Source Software"),
    "jonmohamadi2014": ("article", "Jonmohamadi, Yaqub and others", 2014,
        "Comparison of beamformers for EEG source signal reconstruction",
        "Biomedical Signal Processing and Control"),
    "mohseni2014": ("article", "Mohseni, Hamid R. and others", 2014,
        "Non-Gaussian probabilistic MEG source localisation based on kernel density estimation",
        "NeuroImage"),
    "maris2007": ("article", "Maris, Eric and Oostenveld, Robert", 2007,
        "Nonparametric statistical testing of EEG- and MEG-data",
        "Journal of Neuroscience Methods"),
    "tzourio2002": ("article", "Tzourio-Mazoyer, Nathalie and others", 2002,
        "Automated anatomical labeling of activations in SPM using a macroscopic anatomical "
        "parcellation of the MNI MRI single-subject brain", "NeuroImage"),
    "neugebauer2016": ("mastersthesis", "Neugebauer, F.", 2016,
        "Beamformer inverse analysis in presurgical epilepsy diagnosis",
        "University of Münster"),
    "mosher1993": ("phdthesis", "Mosher, John C.", 1993,
        "Localization from near-source quasi-static electromagnetic fields",
        "University of Southern California"),
    "stabenau2016": ("thesis", "Stabenau, M.", 2016,
        "Using beamforming techniques for EEG source analysis", "Kiel University"),
}  # fmt: skip
LINEAR = "jonmohamadi2014"
METHODS = {
    "kurtosis": ("kurtosis SAM and a scan for epileptic spikes", "neugebauer2016"),
    "mv": ("a unit-gain minimum-variance beamformer", LINEAR),
    "array-gain": ("an array-gain minimum-variance beamformer", LINEAR),
    "wnmv": ("a weight-normalised minimum-variance beamformer", LINEAR),
    "smv": ("a standardised minimum-variance beamformer", LINEAR),
    "nai": ("a minimum-variance beamformer's neural activity index", LINEAR),
    "esmv": ("an eigenspace minimum-variance beamformer", LINEAR),
    "hoc": ("a higher-order covariance beamformer", LINEAR),
    "quiescent": ("a quiescent beamformer", LINEAR),
    "sloreta": ("sLORETA", LINEAR),
    "agmn-rug": ("the AGMN-RUG beamformer", LINEAR),
    "pd": ("the probability-distribution beamformer", "mohseni2014"),
    "md": ("the marginal-distribution beamformer", "mohseni2014"),
    "music": ("MUSIC", "mosher1993"),
    "crlb": ("Cramér-Rao bounds", "mosher1993"),
    "band-power": ("the band power of a frequency-domain beamformer", "stabenau2016"),
}
UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}


def write_citation(output: Path) -> None:
    """Describe all results in the output folder, also those of earlier calls."""
    folders = {path.parent for path in output.glob("sub-*/**/sub-*_record.json")}
    contents = [
        one.read() for folder in sorted(folders) for one in Record.all_in(folder)
    ]
    for name, text in (
        citation_files(contents, tested=False).items() if contents else ()
    ):
        write_text(text, output / name)


def citation_files(contents: list[dict[str, Any]], tested: bool) -> dict[str, str]:
    """Return the text of CITATION.md and of CITATION.bib, for some records."""

    def versions(name: str) -> str:
        return " and ".join(sorted({one["Software"][name] for one in contents}))

    sentences = [
        f"Sources were estimated with {NAME} {versions(NAME)}, which builds on MNE-Python "
        f"{versions('mne')} [@gramfort2013] and MNE-BIDS [@appelhoff2019]."
    ]
    alike: dict[str, list[dict[str, Any]]] = {}
    for one in contents:
        alike.setdefault(digest([one["Method"], one["Parameters"]]), []).append(one)
    for group in alike.values():
        sentences += _describe(group)
    if tested:
        sentences.append(
            "The logarithm of each ratio was averaged over each participant's recordings on "
            "fsaverage, and tested against zero with a two-sided cluster permutation test "
            f"[@maris2007]. Clusters joined neighbouring sources with p < {ALPHA} in a t-test, "
            f"and their sum of t was compared with that of up to {N_PERMUTATIONS} sign flips "
            f"(seed {SEED}). Regions were named by the AAL atlas [@tzourio2002]."
        )
    text = " ".join(sentences)
    cited = {key: entry for key, entry in REFERENCES.items() if f"[@{key}]" in text}
    listed = "".join(
        f"- {key}: {_authors(authors)} ({year}). {title}. *{where}*.\n"
        for key, (_, authors, year, title, where) in cited.items()
    )
    entries = [
        f"@{kind}{{{key},\n  author = {{{authors}}},\n  title = {{{{{title}}}}},\n"
        f"  {'journal' if kind == 'article' else 'school'} = {{{where}}},\n"
        f"  year = {{{year}}}\n}}\n"
        for key, (kind, authors, year, title, where) in cited.items()
    ]
    return {
        "CITATION.md": f"# Methods\n\n{text}\n\n## References\n\n{listed}",
        "CITATION.bib": "\n".join(entries),
    }


def _authors(bibtex: str) -> str:
    return bibtex.replace("and others", "et al.")


def _describe(contents: list[dict[str, Any]]) -> list[str]:
    """Describe records of one method and one set of options."""
    method, options = contents[0]["Method"], contents[0]["Parameters"]
    name, reference = METHODS[method]
    keywords = contents[0].get("Defaults", {}) | options["keywords"]
    given = ", ".join(f"{key}={value}" for key, value in keywords.items())
    sentences = [
        f"{len(contents)} recording(s) were analysed with {name} [@{reference}]"
        + (f", with {given}." if given else ".")
    ]
    # A person's own files are not named.
    heads = Counter(_without_names(one["HeadModel"]) for one in contents)
    spacing = options["spacing"]
    sources = (
        f"the cortex ({spacing})"
        if isinstance(spacing, str)
        else f"a {spacing:g} mm grid"
    )
    for head, count in heads.items():
        where = "" if "forward model" in head else f", with sources on {sources}"
        sentences.append(f"The head model of {count} was {head}{where}.")
    noises = dict.fromkeys(_without_names(one["Noise"]) for one in contents)
    sentences.append(f"The noise was taken to be {', or '.join(noises)}.")
    if options["band"] and method != "band-power":
        low, high = options["band"]
        sentences.append(f"The data were filtered to {low:g}-{high:g} Hz.")
    return sentences + _describe_trials(options)


def _describe_trials(options: dict[str, Any]) -> list[str]:
    def span(name: str) -> str:
        return "{:g} to {:g} s".format(*options[name])

    sentences = []
    for kind, limit in (options.get("reject") or {}).items():
        scale, unit = UNITS.get(kind, (1e6, "µV"))
        sentences.append(
            f"Trials with more than {scale * limit:g} {unit} from peak to peak in a channel of "
            f"the type {kind} were dropped."
        )
    if options.get("conditions"):
        sentences.append(
            f"For {', '.join(options['conditions'])}, the active span was {span('active')} "
            f"around each event, and the baseline {span('baseline')}."
        )
    for a, b in options.get("contrasts") or []:
        sentences.append(
            f"The power of {a} from {span('active')} was divided by that of {b}, through one "
            "filter from the pooled trials of both."
        )
    return sentences


def _without_names(words: str) -> str:
    """Put a record's words on its head model or its noise into a sentence."""
    starts = {
        "template": f"the {words}",
        "FreeSurfer": "the person's FreeSurfer reconstruction",
        "the T1": "made from the person's T1 image",
        "empty room": "that of an empty-room recording",
        "the conditions'": "that of the conditions' baselines",
    }
    return next(
        (text for start, text in starts.items() if words.startswith(start)), words
    )
