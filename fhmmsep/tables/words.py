"""Match the words of a header, and know those for time in the main European languages."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

MAX_FOLDED = 200  # characters
_UNSPLIT = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "€": " eur ", "£": " gbp ", "$": " usd "})


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Return lower-case words without accents or punctuation.

    >>> fold("Début_localTime (UTC)")
    'debut local time utc'
    """
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text[:MAX_FOLDED]).replace("%", " percent ")
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_UNSPLIT)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain))


class Words:
    """`name in words` if the folded name has one of the whole words, or a stem anywhere in it."""

    def __init__(self, stems: str = "", whole: str = "", fold: Callable[[str], str] = fold) -> None:
        choices = [*stems.split(), *(rf"\b{word}\b" for word in whole.split())]
        self._pattern, self._fold = re.compile("|".join(choices).replace("_", " ")), fold

    def __contains__(self, name: str) -> bool:
        return self._pattern.search(self._fold(name)) is not None

    def without(self, name: str) -> str:
        """Return the folded name, less the words that match."""
        return re.sub(rf"\w*(?:{self._pattern.pattern})\w*", "", self._fold(name))


TIME = Words(
    "time date datum zeit tijd fecha horodat heure giorno period stunde uhr klokke czas godzin"
    " interval epoch unix aika dato hour tidpunkt tidspunkt start slot",
    "ts t data dia day tag dag jour hora ora uur tid cas he hr from von van fra utc",
)
TIME_OF_DAY = Words(
    "time hour heure zeit stunde tijd period interval godzin slot quart klokke",
    "hora ora uur he hr h tid timme tunti cas sp",
)
SECONDS = Words(whole="s ms us μs ns sec secs seconds")
START = Words("start begin debut inicio inizio", "from von van fra")
END = Words(
    "until endtime enddate eindtijd endzeit sluttid",
    "end ends ending ended ende eind einde fin fine to bis tot til till hasta stop slutt? he",
)
LENGTH = Words("duration dauer duree durata length resolu", "interval pas minutes seconds")
