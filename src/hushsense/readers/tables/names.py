"""What the names of columns suggest.

Each pattern is matched against a whole name, in lower case, with one space between its words.
"""

import re

from hushsense.readers.cells.numbers import tidy

_TIME_UNIT = r"(s|secs?|seconds?|[mnuµμ]s|msec|millis\w*|micros|nanos|min|minutes?|h|hours?|utc)"
TIME = re.compile(
    r"(\w+ )*(time|timestamp|date|datetime|epoch|unixtime|elapsed|uptime|clock"
    r"|zeit|datum|fecha|hora)"
    rf"( (stamp|local|unix|epoch|iso|{_TIME_UNIT}))*"
    rf"|(t|ts|unix)( {_TIME_UNIT})?|secs?|seconds|millis|micros"
)
# These are times whatever they hold, while T may be a temperature and "response time" a reading.
SURELY_TIME = re.compile(r"timestamp|date|datetime|time( m?s)?|millis|micros")
FRACTION_OF_SECOND = re.compile(r"ms|msecs?|milliseconds?|microseconds?")
CALENDAR = ("year", "month", "day", "hour", "minute", "second")

PANDAS_INDEX = re.compile(r"unnamed 0|index level \d")  # In any order, once rows are sorted.
COUNTER = re.compile(
    r"|(row|sample|seq|sequence|record|line|reading|frame|scan|packet|trial|run|batch|window)"
    r"( (id|no|nr|num|number|index))?|index|idx|counter"
)
MAYBE_COUNTER = re.compile(r"i|n|id|no|nr|num|number|count|step|tick|table")
LABEL = re.compile(
    r"(\w+ )*(labels?|class|target|truth|occupancy|occupied|status|flag|notes?|comments?|remarks?)"
    r"( count)?|(is|has) \w+|(tx|source|transmitter) on|battery (ok|low)"
    r"|lat|latitude|lon|lng|longitude|units?|quality"
)
MAYBE_LABEL = re.compile(r"event|state|anomaly|activity|(center )?freq(uency)?( hz)?")
CATEGORY = re.compile(r"y|phase|mode|group|scenario|condition|category|type")
SETTING = re.compile(
    r"(\w+ )?(gain|freq|frequency|rate|bandwidth|channel|altitude|version|id)( ([kmg]?hz|db|m))?"
)

# In long form: the column of readings, and those that say what was measured and by which sensor.
VALUE = re.compile(r"value|reading|measurement|(mess)?wert|valeur|valore?")
QUANTITY = re.compile(
    r"field|measurement|metric|quantity|parameter|variable|units?( of measurement)?"
    r"|(sensor |measurement )type"
)
_ID = r"( ?(id|name|no|nr|num|number|idx|index|addr|address|eui))"
SENSOR = re.compile(rf"sensor{_ID}?")
IDENTITY = re.compile(
    r"(sensor|device|node|station|receiver|rx|site|host|source|channel|mote|entity|location)"
    rf"{_ID}?|id|name|variable|topic"
)
# These may as well head a sensor's own column, so above numbers they need other evidence.
MAYBE_IDENTITY = re.compile(
    r"(mac|addr|address|ip|serial|uid|uuid|eui|dev|probe|antenna|gateway|logger|room|tags?|ap|ch"
    r"|hostname|client|beacon|anchor|place|position|series|instance|model|building|floor"
    rf"|zone|area|rack|plot|pin|capteur|sonde|sensore|f(ü|ue)hler|ger(ä|ae)t|knoten|raum"
    rf"|dispositivo|nodo){_ID}?|\w+ id"
)
# The ways by which one sensor's readings may come.
ROUTE = re.compile(rf"(channel|ch|antenna|gateway|ap|source|tags?){_ID}?")
ANSWERS = {"true", "false", "yes", "no", "on", "off", "ok"}


def words_of(name: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    return " ".join(re.findall(r"[^\W_]+", tidy(spaced)))
