"""What the words of a header mean, in the main European languages.

Patterns are matched against `fold`ed text. Long stems match anywhere, for compound words.
"""

import re
import unicodedata
from functools import lru_cache


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """Return lower-case words without accents or punctuation.

    >>> fold("Énergie_activeImport (kWh)")
    'energie active import kwh'
    """
    text = text[:200]
    for pattern, replacement in _SPELT_OUT:
        text = re.sub(pattern, replacement, text)
    letters = unicodedata.normalize("NFKD", text).casefold().translate(_UNSPLIT)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain))


# Words that run together, and the signs and OBIS codes by which meters name their registers.
_SPELT_OUT = [
    (r"(?<=[a-z]{2})(?=[A-Z][a-z]|W|k[Ww])", " "),
    (r"%", " percent "),
    (r"(?<![\w+])(?:\+[AP]|[AP]\+)(?![\w+])", " import "),
    (r"(?<![\w)\]-])(?:-[AP]|[AP]-)(?![\w-])", " export "),
    (r"(?<![\d.])(?:1-\d:)?1\.(?:7|8|9|29)\.(\d)(?![\d.])", r" import t\1 "),
    (r"(?<![\d.])(?:1-\d:)?2\.(?:7|8|9|29)\.(\d)(?![\d.])", r" export t\1 "),
    (r" t0 ", " total "),
]
_UNSPLIT = str.maketrans({"ł": "l", "ø": "o", "æ": "ae", "€": " eur ", "£": " gbp ", "$": " usd "})


class Words:
    """`name in words` is true if the name holds one of the stems or one of the whole words."""

    def __init__(self, stems: str = "", whole: str = "") -> None:
        choices = [*stems.split(), *(rf"\b{word}\b" for word in whole.split())]
        self._pattern = re.compile("|".join(choices).replace("_", " "))

    def __contains__(self, name: str) -> bool:
        return self._pattern.search(fold(name)) is not None


TIME = Words(
    "time date datum zeit tijd fecha horodat heure giorno period stunde uhr klokke czas godzin"
    " interval epoch unix aika dato hour tidpunkt tidspunkt start slot",
    "ts t data dia day tag dag jour hora ora uur tid cas he hr from von van fra utc",
)
TIME_OF_DAY = Words(
    "time hour heure zeit stunde tijd period interval godzin slot quart klokke",
    "hora ora uur he hr h tid timme tunti cas sp",
)
END = Words("until", "end ende eind einde fin fine to bis tot til till hasta stop slut")
UNIT = Words("einheit eenheid unidad jednostk yksikko", "units? unite unita uom enhet enhed")
SERIES = Words("entity sensor statistic metric", "field series topic measurement")
DEVICE = Words("device channel circuit appliance", "name id meter tag feed")
IDENTIFIER = Words(
    "customer account serial household postcode number nummer numero",
    "id ean mprn mpan esiid prm pdl cups pod nmi no nr channel lclid dataid table unnamed",
)

POWER = Words("power leistung vermogen puissance potenc potenz effekt demand", "moc teho vykon")
ENERGY = Words("energ elec elek elettr", "strom stroom")
IMPORT = Words(
    "import consum consom verbrauch verbruik bezug afname offtake usage forbruk forbrug kulutus"
    " zuzyci pobor pobran spotreb odber soutir preliev prelev delivered purchas levering",
    "use used load grid forward",
)
EXPORT = Words(
    "export injec inyec ein(?:ge)?speis terug return generat generac produ erzeug solar surplus"
    " exceden vertid immess immiss oddan opwek feed_?in feed_?out uberschuss battery batterie"
    " self_?cons autocons eigenverbrauch",
    "pv received sold gen out reverse to_grid",
)
NET = Words(whole="net netto saldo")
MAINS = Words("aggregate whole_?ho hausverbrauch", "mains global")
TOTAL = Words("total gesamt totaal", "sum summe house home site main all")
COUNTER = Words("cumul kumul counter meterstand zahlerstand lifetime", "index register")

# These are not active energy or power, even beside its unit, as in "price per kWh".
NEVER = Words(
    "cost price prei?[sz] prix prijs prezzo precio kosten charge\\b reacti reakti reattiv blind"
    " apparent schein factor faktor carbon co2 maxim minim",
    "gas gaz eur gbp usd pris cout importe importo k?varh? k?vah? max (?<!\\d_)min per_kwh p_kwh m3"
    " yesterday",
)
# These are not, unless the name also speaks of power: "current power", "water heater (W)".
UNLIKELY = Words(
    "volt spannung spanning tension current intensi amper freq temp humid water wasser duration"
    " quality qualit status issues flag percent capacity signal rssi length tarif rate",
    "v a(?<=._a)$ amps? hz pf eau agua year month week day hour minute",
)

# What tells the parts of one supply apart.
PART = re.compile(
    r"\b(?:(?:t|l|p|f|ph|phase|fase|leg|line|tariff?|tarief|tarifa|rate) ?[1-6abc]"
    r"|(?:off|on|mid|super off) ?peak|peak|shoulder|day|night|dag|nacht|tag|jour|nuit|high|low"
    r"|hoog|laag|normal|normaal|dal|piek|ht|nt|hp|hc|pleines?|creuses?|punta|llano|valle"
    r"|ponta|cheias?|vazio)\b"
)
BARE_PART = re.compile(r"\b[abc]\b|(?:\b|(?<=[a-z]))[1-3]\b")
PLAIN = Words(
    whole="active actief activa attiva act real avg average mean value state sensor meter of from"
    " k?wh? k?watts? wattage"
)
