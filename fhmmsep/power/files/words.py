"""What the words of a meter's header mean, in the main European languages."""

import re
from functools import lru_cache, partial

from fhmmsep.tables import words

# A unit run on to a word, and the signs and OBIS codes by which meters name their registers.
_SPELT_OUT = [
    (r"(?<=[a-z]{2})(?=W|k[Ww])", " "),
    (r"(?<![\w+])(?:\+[AP]|[AP]\+)(?![\w+])", " import "),
    (r"(?<![\w)\]-])(?:-[AP]|[AP]-)(?![\w-])", " export "),
    (r"(?<![\d.])(?:1-\d:)?1\.(?:7|8|9|29)\.(\d)(?![\d.])", r" import t\1 "),
    (r"(?<![\d.])(?:1-\d:)?2\.(?:7|8|9|29)\.(\d)(?![\d.])", r" export t\1 "),
    (r" t0 ", " total "),
]


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """As for any table, but with a meter's codes spelt out."""
    text = text[: words.MAX_FOLDED]
    for pattern, replacement in _SPELT_OUT:
        text = re.sub(pattern, replacement, text)
    return words.fold(text)


Words = partial(words.Words, fold=fold)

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
