"""What scoring systems call the stages and other events, in the languages that they export."""

import re
import unicodedata
from functools import lru_cache

from sleeplake.core.stages import UNSCORED
from sleeplake.ingest.text.table import to_number

CODE_SETS = {
    "rk": {"0": "W", "1": "N1", "2": "N2", "3": "S3", "4": "S4", "5": "R", "8": "MT"},
    "aasm": {"0": "W", "1": "N1", "2": "N2", "3": "N3", "4": "R"},
    "dynamo": {"5": "W", "4": "R", "3": "N1", "2": "N2", "1": "N3"},
}

# Stages that say what the sleeper did. Words for the others also name events, such as "Artifact".
DEFINITE = frozenset({"W", "N1", "N2", "N3", "S3", "S4", "R"})

# Spelled as `fold` leaves them, with blanks removed.
_NAMES = {
    "W": """w wk wake awake waking wakefulness s0 n0 wach wachzustand eveil eveille veille veglia
        sveglio vigilia despierto acordado desperto wakker waak vaken vakenhet vagen valve
        czuwanie bdeni бодрствование 覚醒 清醒""",
    "N1": "n1 s1 nrem1 nremn1 nonrem1 nr1 nonrapideyemovementsleepn1",
    "N2": "n2 s2 nrem2 nremn2 nonrem2 nr2 nonrapideyemovementsleepn2",
    "N3": "n3 nrem3 nremn3 nonrem3 nr3 sws slowwave n34 s34 n3n4 s3s4 nonrapideyemovementsleepn3",
    "S3": "s3",
    "S4": "s4 n4 nrem4 nremn4 nonrem4 nr4 nonrapideyemovementsleepn4",
    "R": "r rem paradoxal paradoxical sp mor rapideyemovementsleep",
    "MT": """mt m mvt movement movementtime bewegung bewegungszeit mouvement movimento movimiento
        beweging""",
    UNSCORED: """? ?? u uns unscored notscored noscore unknown unstaged undefined indeterminate
        unscorable no none na nan null l a art artifact artefact artefakt artefatto artefacto
        unbekannt unbewertet nichtbewertet inconnu nonscore indetermine desconocido sconosciuto
        onbekend""",
}
_STAGE_OF = {name: stage for stage, names in _NAMES.items() for name in names.split()}
_ARTIFACT = re.compile(r"a|art|art[ei]fa\w+")

_STAGE_WORDS = """stage stages sleepstage sleepstages stadium schlafstadium stade stadio estadio
    estagio etapa fase slaapstadium somnstadium sovnstadie стадия"""
STAGE_WORDS = frozenset(_STAGE_WORDS.split())
_FILLERS = STAGE_WORDS | {"sleep", "schlaf", "sommeil", "sonno", "sueno", "sono", "slaap"}
_FILLERS |= {"de", "del", "di", "do", "sdo", "comment"}  # BrainVision has "Comment/N2"
_NUMERALS = {"i": "1", "ii": "2", "iii": "3", "iv": "4"}
_NUMBERED = {"0": "W", "1": "N1", "2": "N2", "3": "S3", "4": "S4"}

_COMMON_EVENT = re.compile("arousal|micro eveil|pnoe|pne[ae]|desat|snor|spindle|limb|plm")
_LIGHTS = r"(?:lights?|licht(?:er)?|lumieres?|luc[ei]|lu(?:z|ces|zes)|ljus|lys)"
_OFF = r"(?:off|out|aus|uit|eteintes?|spent[ae]|apagadas?|av|slukket)"
_ON = r"(?:on|an|ein|aan|allumees?|acces[ae]|encendidas?|acesas?|pa|taendt)"
_LIGHTS_OFF = re.compile(rf"\b{_LIGHTS} ?{_OFF}\b|^l ?(?:off|out)$|^extinction des lumieres$")
_LIGHTS_ON = re.compile(rf"\b{_LIGHTS} ?{_ON}\b|^l ?on$|^allumage des lumieres$")


@lru_cache(maxsize=4096)
def named_stage(label: str) -> str | None:
    """The stage that a label names in words. Bare digits name none."""
    if label.strip() in ("", "-", "."):
        return UNSCORED
    return _STAGE_OF.get(_core(label)) or _NUMBERED.get(stage_number(label) or "")


@lru_cache(maxsize=4096)
def stage_number(label: str) -> str | None:
    """The 2 of "Stage 2"; None for a bare 2."""
    core = _core(label)
    if not core.isdecimal() or STAGE_WORDS.isdisjoint(fold(label).split()):
        return None
    return f"-{core}" if re.search(r"[\s_]-\d", label) else core


@lru_cache(maxsize=4096)
def says_stage(label: str) -> bool:
    """Whether the label calls itself a stage, as "Sleep stage W" and "SLEEP-S2" do."""
    words = fold(label).split()
    if not STAGE_WORDS.isdisjoint(words):
        return 0 < len(_core(label)) <= 2 or named_stage(label) is not None
    return words[:1] == ["sleep"] and named_stage(label) is not None


def could_be_stage(label: str) -> bool:
    if code := digits(label):
        return abs(int(code)) <= 9
    return named_stage(label) is not None or says_stage(label)


def is_stage_group(name: str) -> bool:
    """Whether this is what an event list calls its stages as a group: "stage", "SleepStage"."""
    return _core(name) == "" and not STAGE_WORDS.isdisjoint(fold(name).split())


def _core(label: str) -> str:
    """The label without words such as "sleep stage"."""
    core = "".join(word for word in fold(label).split() if word not in _FILLERS)
    core = re.sub("^(?:sleep)?stage", "", core)  # as in "SleepStageW"
    return _NUMERALS.get(core, core)


# Labels other than stages


@lru_cache(maxsize=4096)
def names_artifact(label: str) -> bool:
    return _ARTIFACT.fullmatch(_core(label)) is not None


def names_event(label: str) -> bool:
    """Whether this is a common event, and so no misspelt stage even in a column of stages."""
    return names_lights(label) or _COMMON_EVENT.search(fold(label)) is not None


def names_lights(label: str) -> bool:
    return names_lights_off(label) or names_lights_on(label)


def names_lights_off(label: str) -> bool:
    return _LIGHTS_OFF.search(fold(label)) is not None


def names_lights_on(label: str) -> bool:
    return _LIGHTS_ON.search(fold(label)) is not None


def is_total(label: str) -> bool:
    """Whether this begins the row of sums that people add under a table."""
    return fold(label) in ("total", "totals", "sum", "summe", "gesamt", "somme", "totale")


# The spellings in which labels are compared


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Lower-case words without accents or punctuation, with one blank between them."""
    letters = unicodedata.normalize("NFKD", text).casefold().replace("ø", "o")
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W\d_]+|\d+|\?+", bare))


@lru_cache(maxsize=4096)
def digits(text: str) -> str | None:
    """A whole number in its shortest spelling: "2" for "2.0" and for "2.000e+00"."""
    number = to_number(text)
    return str(int(number)) if number is not None and number.is_integer() else None


def code_key(text: str) -> str:
    """The spelling under which a label is looked up in a table of codes."""
    return digits(text) or fold(text) or text.strip()
