"""The papers that the methods come from."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Citation:
    authors: str
    """As in "Mölle M, Born J" or "Martin N et al."."""
    year: int
    title: str
    source: str
    """The journal, volume and pages."""
    doi: str | None = None

    def __str__(self) -> str:
        doi = f" doi:{self.doi}" if self.doi else ""
        return f"{self.authors} ({self.year}). {self.title}. {self.source}.{doi}"


MARTIN_2013 = Citation(
    "Martin N et al.",
    2013,
    "Topography of age-related changes in sleep spindles",
    "Neurobiol Aging 34:468–476",
    "10.1016/j.neurobiolaging.2012.05.020",
)
MOELLE_2002 = Citation(
    "Mölle M, Marshall L, Gais S, Born J",
    2002,
    "Grouping of spindle activity during slow oscillations in human non-rapid eye movement sleep",
    "J Neurosci 22:10941–10947",
    "10.1523/JNEUROSCI.22-24-10941.2002",
)
NGO_2013 = Citation(
    "Ngo HV, Martinetz T, Born J, Mölle M",
    2013,
    "Auditory closed-loop stimulation of the sleep slow oscillation enhances memory",
    "Neuron 78:545–553",
    "10.1016/j.neuron.2013.03.006",
)
PRERAU_2017 = Citation(
    "Prerau MJ, Brown RE, Bianchi MT, Ellenbogen JM, Purdon PL",
    2017,
    "Sleep neurophysiological dynamics through the lens of multitaper spectral analysis",
    "Physiology 32:60–92",
    "10.1152/physiol.00062.2015",
)
STOKES_2023 = Citation(
    "Stokes PA et al.",
    2023,
    "Transient oscillation dynamics during sleep provide a robust basis for "
    "electroencephalographic phenotyping and biomarker identification",
    "Sleep 46:zsac223",
    "10.1093/sleep/zsac223",
)
WELCH_1967 = Citation(
    "Welch P",
    1967,
    "The use of the fast Fourier transform for the estimation of power spectra: a method based on "
    "time averaging over short, modified periodograms",
    "IEEE Trans Audio Electroacoust 15:70–73",
)
