"""What the columns of failure data are called, in the field's tools and in bug trackers."""

import re
from collections.abc import Mapping, Sequence

from relopt.core.words import column_key, folded

# By its part in a layout. The first name that is present is taken.
_NAMES = {
    "gap": "if, gap, gaps, tbf, time between failures, interfailure time, interarrival time, it",
    "running": "ft, failure time, failure times, running time, cumulative time, t, week, day, month, period",
    "time": "time, times, hours, days, seconds, effort, interval",
    "count": "fc, fault, faults, failures, count, bugs, defects, failure count",
    "cumulative": "cfc, cumulative, cumulative failures, cumulative faults, cumulative count",
    "indicator": "indicator",
    "quantity": "quantity, qty, frequency, freq, multiplicity, number in state, anzahl, quantité, cantidad",
    "censored": "censored, is censored, right censored, suspended, is suspended, suspension, zensiert, censuré",
    "failed": "failed, is failure, failure, event, observed, event observed",
    "date": "created, created at, created on, created date, date created, creation time, creation date, creation ts, "
    "opened, opened at, open date, opendate, reported, reported on, submitted, date submitted, "
    "erstellt, erstellt am, erstellungsdatum, angelegt, création, créé, créée, créé le, date de création, "
    "creado, creada, creado el, fecha de creación, creato, creata, creati, data di creazione, "
    "criado, criada, criado em, data de criação, aangemaakt, aangemaakt op, gemaakt, aanmaakdatum, "
    "skapad, skapat, oprettet, opprettet, luotu, utworzono, utworzone, data utworzenia, vytvořeno, vytvorené, "
    "létrehozva, creat, создано, дата создания, створено, oluşturuldu, δημιουργήθηκε, "
    "date, datum, fecha, data, dato, дата, timestamp",
    "component": "component, component/s, components, komponente, komponenten, komponente/n, komponent, komponenter, "
    "komponenty, composant, composants, componente, componentes, componenti, componenten, компоненты, "
    "module, service, subsystem, area path, category, kategorie, catégorie, categoría, categorie, категория",
    "key": "issue key, key, bug id, issue id, work item id, vorgangsschlüssel, schlüssel, clé de ticket, clé, "
    "clave de incidencia, clave, chiave ticket, chave do item, chave da item, issuecode, klucz zgłoszenia, "
    "ключ проблемы, number, #, id",
    "type": "issue type, issuetype, work item type, tracker, vorgangstyp, type de ticket, tipo de incidencia, "
    "tipo ticket, tipo de item, typ zgłoszenia, тип задачи, bug type, type, typ, tipo, labels",
}
# What a user may write for each part in `--column`.
ROLES = {"failure_time": "running"} | {role: role for role in _NAMES if role not in ("running", "time")}
# With a column of dates beside them, these are not what the data are about.
INCIDENTAL = {"t", "it", "week", "day", "month", "period", *_NAMES["time"].split(", ")}
# These may be no more than row numbers.
WEAK_KEYS = {"number", "#", "id", "key"}


def plain(heading: object) -> str:
    """Return a heading without case, accents, spaces, a unit in brackets, or the prefix of Azure DevOps."""
    text = "" if heading is None else re.sub(r"^(System|Microsoft\.VSTS\.\w+)\.", "", str(heading))
    return "#" if text == "#" else re.sub(r"_", "", folded(re.sub(r"_?\(.*", "", column_key(text))))


def roles_in(header: Sequence[object], named: Mapping[str, str]) -> dict[str, int]:
    """Return the column of each role in a header. The user's own names come first; `none` switches a role off."""
    keys, found = list(map(plain, header)), {}
    for role, heading in named.items():
        if (place := place_of(heading, header)) is not None:
            found[ROLES[role]] = place
    chosen, taken = {ROLES[role] for role in named}, set(found.values())
    # Naming what stands for time, or for counts, rules out the other columns that could.
    for rivals in ({"gap", "running", "time", "date"}, {"count", "cumulative"}):
        chosen |= rivals if rivals & found.keys() else set()
    for role, names in _NAMES.items():
        places = [keys.index(key) for key in map(plain, names.split(", ")) if key in keys]
        if role not in chosen and (places := [place for place in places if place not in taken]):
            found[role] = places[0]
    return found


def place_of(heading: str, header: Sequence[object]) -> int | None:
    for spelling in (str, column_key, plain):
        for place, cell in enumerate(header):
            if cell is not None and spelling(cell) == spelling(heading):
                return place
    return None
