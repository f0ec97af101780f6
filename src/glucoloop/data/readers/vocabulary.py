"""The words by which a heading, a label or a file's name shows what it is about."""

# ruff: noqa: RUF001
import re
import unicodedata
from functools import lru_cache

INSULIN, FOOD, GLUCOSE = "insulin", "food", "glucose"

# For folded headings.
DATE = "(?:date|datum|fecha|data|dato|дата|日期|日付)"
HOUR = "(?:time|zeit|uhrzeit|heure|hora|ora|tijd|tid|czas|godzina|cas|aika|время|时间|時刻)"
STAMP = (
    "(?:timestamp|zeitstempel|zeitpunkt|horodatage|marcadetiempo|tijdstip|tijdstempel|tidsstampel"
    "|ts|dt|dttm|when)"
)
# For text in lower case.
LONG_ACTING_NAMES = (
    "(?:long.?acting|basal.?insulin|lantus|levemir|tresiba|toujeo|basaglar|abasaglar|semglee"
    "|glargine|detemir|degludec|nph|insulatard|protaphane)"
)
FAST_NAMES = "(?:novo(?:log|rapid)|humalog|apidra|fiasp|lyumjev|admelog|lispro|aspart|glulisin)"
LONG = f"long|lang|lent|lung|basal|pitka|dlouh|ugo|verzog|depot|{LONG_ACTING_NAMES}"
FAST = (
    f"fast|rapid|schnell|kurz|snel|kort|snabb|hurtig|rask|nopea|pika|rychl|szybk|bolus|{FAST_NAMES}"
)

_TOPICS = {
    INSULIN: (
        r"in[sz]ul[iy]|bolus|\bbol[oi]s?\b|ba[sz]al|\bbaza\b|\bdos(e|es|is|i|age)?\b|dawka|davka"
        r"|annos|in[jy]e[ck][tc]|iniez|\b(smb|tdd|iob|tbr|iu|ie|ui)\b| u( per)?( hr?| min)?$"
        r"|инсулин|болюс|базал|доза|胰[岛島]素|大剂量|基[础礎]|インスリン|ボーラス|인슐린"
        f"|{LONG_ACTING_NAMES}|{FAST_NAMES}|(rapid|fast|short) ?acting"
    ),
    FOOD: (
        r"carb(?!on)|\b(cho|kh|ch|hc|cob)\b|^(be|ke)$|(kohlen|kool|kol|kul|karbo|hiili)hydr|glucid"
        r"|hidrat|w[eę]glowod|sacharid|szenhidr|meal|food|snack|breakfast|lunch|dinner|nutrition"
        r"|dietary|serving|mahlzeit|\bessen\b|nahrung|broteinheit|repas|aliment|comida|\bracion"
        r"|\bpasto\b|\bcibo\b|maaltijd|refeic|maltid|ateria\b|posił|jidlo|\b(fat|protein)\b"
        r"|углевод|\b(еда|хе)\b|碳水|炭水化物|糖質|食|탄수화물"
    ),
    GLUCOSE: (
        r"gl[uy][ck]oo?[sz]|glicos|gl[yiu][ck]a?emi|sugar|zucker|suiker|socker|sukker|sokeri|cukier"
        r"|\b(bgl?|sgv?|mbg|cgms?|cbg|smbg|egv|bz|gluc?)\b|finger ?(stick|prick)|\bmg ?d ?l\b|mmol"
        r"|глюкоз|сахар|血糖|葡萄糖|グルコース|혈당"
    ),
}
# What is about one of the topics, and yet no dose, meal or reading that the record could hold.
_ASIDE = (
    r"\b(ratios?|targets?|factor|iob|cob|on ?board|active|estimate|type|status|source|id|serial"
    r"|date|time|timestamp|duration|trend|change|threshold|schedules?|settings|fat|protein|prot)\b"
    r"|sensitivit|recommend|[ck]h?eton|кетон|verhaltnis|faktor|zielwert"
)
_WORD_ENDS = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|(?<=[^\W\d])(?=\d)")
_LONGEST_TEXT = 4000


@lru_cache(maxsize=4096)
def topic(text: str) -> str | None:
    """Which of insulin, food and glucose `text` speaks of, if any."""
    spaced = words(text)
    return next((name for name, each in _TOPICS.items() if re.search(_bare(each), spaced)), None)


def is_aside(text: str) -> bool:
    """Whether `text` names a setting, a label or a derived value, such as a carb ratio."""
    return bool(re.search(_ASIDE, words(text)))


def words(text: str) -> str:
    """`text` in lower case and without accents, with one space between its words."""
    spaced = _bare(_WORD_ENDS.sub(" ", text[:_LONGEST_TEXT])).casefold()
    return re.sub(r"[\W_]+", " ", spaced).strip()


@lru_cache(maxsize=64)
def _bare(text: str) -> str:
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
