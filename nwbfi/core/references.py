"""The works that results' methods cite by author and year."""

import re
from collections.abc import Iterable

REFERENCES = [
    (
        "Britten KH, Shadlen MN, Newsome WT, Movshon JA (1992). The analysis of visual motion: a"
        " comparison of neuronal and psychophysical performance. J Neurosci 12:4745-4765."
    ),
    (
        "Goncalves NR, Ban H, Sánchez-Panchuelo RM, Francis ST, Schluppeck D, Welchman AE (2015). 7"
        " Tesla fMRI reveals systematic functional organization for binocular disparity in dorsal"
        " visual cortex. J Neurosci, doi:10.1523/JNEUROSCI.3047-14.2015."
    ),
    (
        "Haefner RM, Gerwin S, Macke JH, Bethge M (2013). Inferring decoding strategies from choice"
        " probabilities in the presence of correlated variability. Nat Neurosci 16:235-242."
    ),
    (
        "Haefner RM, Berkes P, Fiser J (2016). Perceptual decision-making as probabilistic"
        " inference by neural sampling. Neuron 90:649-660."
    ),
    (
        "Heller CR, David SV (2022). Targeted dimensionality reduction enables reliable estimation"
        " of neural population coding accuracy from trial-limited data. PLoS One 17:e0271136."
    ),
    (
        "Jiang Y, Purushothaman G, Casagrande VA (2015). A computational relationship between"
        " thalamic sensory neural responses and contrast perception. Front Neural Circuits 9:54."
    ),
    (
        "Kafashan M, Jaffe AW, Chettih SN, et al. (2021). Scaling of sensory information in large"
        " neural populations shows signatures of information-limiting correlations. Nat Commun"
        " 12:473."
    ),
    (
        "Kanitscheider I, Coen-Cagli R, Kohn A, Pouget A (2015). Measuring Fisher information"
        " accurately in correlated neural populations. PLoS Comput Biol 11:e1004218."
    ),
    (
        "Lehky SR, Sejnowski TJ (1990). Neural model of stereo-acuity and depth interpolation based"
        " on a distributed representation of stereo disparity. J Neurosci 10:2281-2299."
    ),
    (
        "Liu S, Pletenev A, Haefner RM, Snyder AC (2026). Task learning increases information"
        " redundancy of neural responses in macaque visual cortex. arXiv:2603.07369."
    ),
    "Manning et al. (2024). PLoS Comput Biol, doi:10.1371/journal.pcbi.1011783.",
    (
        "Pasupathy A, Connor CE (2001). Shape representation in area V4: position-specific tuning"
        " for boundary conformation. J Neurophysiol 86:2505-2519."
    ),
    (
        "Pitkow X, Liu S, Angelaki DE, DeAngelis GC, Pouget A (2015). How can single sensory"
        " neurons predict behavior? Neuron 87:411-423."
    ),
    (
        "Pospisil DA, Bair W (2021). The unbiased estimation of the fraction of variance explained"
        " by a model. PLoS Comput Biol 17:e1009212."
    ),
    (
        "Poggio GF, Gonzalez F, Krause F (1988). Stereoscopic mechanisms in monkey visual cortex:"
        " binocular correlation and disparity selectivity. J Neurosci 8:4531-4550."
    ),
    (
        "Saravanan V, Berman GJ, Sober SJ (2020). Application of the hierarchical bootstrap to"
        " multi-level data in neuroscience. Neuron Behav Data Anal Theory 3(5)."
    ),
    (
        "Shadlen MN, Britten KH, Newsome WT, Movshon JA (1996). A computational analysis of the"
        " relationship between neuronal and behavioral responses to visual motion. J Neurosci"
        " 16:1486-1510."
    ),
    (
        "Sutter AE (2023). Evaluating developmental shape selectivity from simultaneous multi-unit"
        " recordings along the ventral visual pathway. Thesis, Drew University."
    ),
    (
        "Umakantha A, Morina R, Cowley BR, Snyder AC, Smith MA, Yu BM (2021). Bridging neuronal"
        " correlations and dimensionality reduction. Neuron 109:2740-2754."
    ),
]


def _key(reference: str) -> str:
    return f"{reference.split()[0]}{reference.partition('(')[2][:4]}".lower()


BY_KEY = {_key(reference): reference for reference in REFERENCES}
"""The references by first author and year, such as "liu2026"."""


def cited(declared: Iterable[str], text: str) -> list[str]:
    """Return the references that analyses declare, by key or in full, and that a text cites."""
    named = re.findall(r"([A-Z][\w-]+)(?: et al\.| and [A-Z][\w-]+)?,? \(?(\d{4})", text)
    keys = {f"{author}{year}".lower() for author, year in named} & BY_KEY.keys()
    return sorted({BY_KEY.get(one, one) for one in [*declared, *keys]})
