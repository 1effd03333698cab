"""Check a product's accounts."""

from thiele import limits
from thiele.model.definitions import Account
from thiele.model.section import Section
from thiele.model.syntax import Formula, Number
from thiele.names import header

_KEYS = ("opening", "at_issue", "next")
_ENGINES_NAMES = (
    "time_in_state",
    "step_length",
    "simulation",
    "premium",
    "term",
    "count",
    "state",
    "product",
)


def read_accounts(product: Section, step_months: int | None) -> tuple[Account, ...]:
    section, accounts = product.section("accounts"), []
    if section.values and step_months == 0:
        product.refuse("accounts", "only a discrete product has accounts", 'Give it a step, such as "month"')
    for name, member in section.members(limits.ACCOUNTS, "accounts").items():
        member.check_keys(_KEYS, required=("opening", "next"))
        if header(name) in (*_ENGINES_NAMES, "interest") or header(name).startswith("entry_age"):
            section.refuse(name, f"{name!r} already means something to Thiele", "Choose another name")
        opening, at_issue, following = map(member.formula, _KEYS)
        if section.can_define(name) and opening and following:
            at_issue = at_issue or Formula("0", Number(0.0), member.place_of("at_issue"))
            accounts.append(Account(name=name, opening=opening, at_issue=at_issue, next=following))
    return tuple(accounts)
