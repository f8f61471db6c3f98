"""What a column's name hints at, in English, Spanish, French and Portuguese.

A hint only adds to what the values show. Names are compared word by word, so that 'age' is not
found in 'village', nor 'peso' in 'ingreso_pesos'.
"""

import re
import unicodedata
from enum import Enum
from itertools import pairwise


class Hint(Enum):
    """Each value lists patterns, of which one must match a whole word, or two words run together."""

    SMALL_AREA = (
        r"distri[ct]\w* dist domain\w* dominio \w*munic\w* mun muni mpio comm?una commune\w* "
        r"county canton parish parroquia freguesia concelho ward lga upazila woreda tehsil "
        r"arrondissement ubigeo dam[23] adm(in)?[23] smallarea"
    )
    LARGE_AREA = (
        r"regi(on|ao)\w* reg prov provinc\w* state estado entidad ent uf dep[ae]rt[ae]ment\w* "
        r"depto dpto dept governorate prefecture wilaya dam1? adm(in)?1"
    )
    # These name the urban flag, or a dwelling's floor, as often as they name a domain.
    ANY_AREA = r"area\w* zon[ae] geo\w*"
    # As in NOMBDIST, NM_MUN, NAME_2, shapeName and ADM2_FR.
    PLACE_NAME = r"\w*name nom nome nomb\w* nomgeo nm libelle en es fr pt"
    PSU = (
        r"psu upm upa cluster\w* clust conglom\w* grappe village ea enumeration\w* segmento? "
        r"manzana setor zd"
    )
    STRATUM = r"strat(a|um|e|es)? estrato\w* estdis"
    HOUSEHOLD = (
        r"hh hhid idhh hid household hogar idhogar folio\w* menage idmen domicilio dwelling "
        r"vivienda directorio"
    )
    IDENTIFIER = r"id ids hhid idhh hid pid uid idhogar idpers\w* folio\w* serial key llave orden"
    CODE = r"code cod codigo cve clave"
    WEIGHT = (
        r"\w*weights? \w*wgt \w*wght (hh|p|per)?wt pond\w* poids peso\w?(?<!pesos) fe[hp] fexp?\w* "
        r"facexp\w* factor fator expan\w* expr"
    )
    OUTCOME = (
        r"\w*income\w* inc \w*consum\w* cons conso consom\w* \w*expend\w* (pc|hh|tot)exp pcc "
        r"welfare earn\w* wages? revenus? depenses? ingres\w* ing(c|t|p|l)\w* ing gasto\w* "
        r"renda\w* rendimento\w* despesa\w* ypc\w* ytot\w*"
    )
    PER_HEAD = r"pc \w+pc pc\w+ percapita capita tete eq\w* ae ingcorte"
    POVERTY_LINE = (
        r"pov(erty)?line\w* p?line lp li zline zref threshold linea\w* linha\w* ligne seuil umbral "
        r"canasta"
    )
    EXTREME = r"li extrem\w* food indig\w* aliment\w*"
    AGE = r"age edad idade"
    COUNT = (
        r"\w*size \w*rooms members children kids n nb num number count years yrs tam tamano "
        r"tamanho taille miembros integrantes personas pessoas moradores hijos filhos enfants "
        r"cuartos habitaciones dormitorios pieces comodos anos anios annees anoest npers\w*"
    )
    SCHOOLING = r"\w*educ\w* school\w* escol\w* instruc\w*"
    CATEGORY = (
        r"type tipo group\w* grupo cat categ\w* class\w* clase level nivel niveau status statut "
        r"sex[eo]? gender marital civil ethni\w* etnia raca race relig\w* o[c]+up\w* industry rama "
        r"sector roof wall floor techo pared piso toit mur material tenure tenencia parentesco"
    )
    VARIANCE = r"var varian\w* vardir mse ecm eqm psi"
    STANDARD_ERROR = r"se sd std\w* ee ep error erreur erro ecart desv\w*"
    RELATIVE_ERROR = r"cv rse"
    ESTIMATE = r"direct\w* diret[ao] estim\w* est mean media moyenne rate tasa taux taxa y yi"
    SAMPLE_SIZE = r"n ni nd neff ess sample\w* smpsize sampsize muestra amostra echantillon"
    # What stands beside a direct estimate, and is not one.
    BESIDE_ESTIMATE = r"n ni neff deff sample muestra amostra lower upper ci ic lim\w* low upp"


_PATTERNS = {hint: re.compile("|".join(hint.value.split())) for hint in Hint}
# Those that may be spelt as two words, as in 'dam_2' and 'pov_line'.
_OF_TWO_WORDS = (Hint.SMALL_AREA, Hint.STRATUM, Hint.PER_HEAD, Hint.POVERTY_LINE)
# The words that may stand beside 'household' or 'dist' in the name of a key.
_KEY_WORD = re.compile(r"id|cod\w*|cve|clave|key|serial|name|no|nr|num\w*|d[eou]|[0-9]+")
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[0-9]+")


def words_of(name: str) -> list[str]:
    """'Var_eqIncome2' gives var, eq, income and 2. Accents are dropped."""
    plain = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return [word.lower() for word in _WORD.findall(plain)]


def hints_in(name: str) -> frozenset[Hint]:
    """All that a name hints at."""
    words = words_of(name)
    joined = [first + second for first, second in pairwise(words)]
    found = {hint for hint in Hint if any(map(_PATTERNS[hint].fullmatch, words))}
    found |= {hint for hint in _OF_TWO_WORDS if any(map(_PATTERNS[hint].fullmatch, joined))}
    # 'hh_id' names a household and 'hh_size' describes one; 'dist_road' is a distance.
    describes = sum(not _KEY_WORD.fullmatch(word) for word in words) > 1
    if describes:
        found.discard(Hint.HOUSEHOLD)
    if describes and "dist" in words:
        found.discard(Hint.SMALL_AREA)
    # 'line_number' counts persons, and 'estado_civil' is no state.
    if found & {Hint.COUNT, Hint.IDENTIFIER} or "no" in words:
        found.discard(Hint.POVERTY_LINE)
    if Hint.CATEGORY in found:
        found -= {Hint.SMALL_AREA, Hint.LARGE_AREA, Hint.COUNT}
    if Hint.SMALL_AREA in found:
        found.discard(Hint.LARGE_AREA)
    return frozenset(found)
