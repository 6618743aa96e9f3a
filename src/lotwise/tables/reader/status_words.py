"""What the statuses of stock systems mean. Each table's rules are tried in order, on whole words."""

import re
from enum import IntEnum


class Verdict(IntEnum):
    """Of a row's several statuses, the highest holds."""

    COUNT = 0
    ON_ITS_WAY = 1
    DISCONTINUED = 2
    RETURN = 3  # its quantity counts against sales, whatever its sign
    REFUNDED = 4  # a sale that was undone; a negative line still counts
    SKIP = 5
    ASK = 6


StatusRules = tuple[tuple[Verdict, str], ...]

_CANCELLED = r"cancel\w*|void\w*|delet\w*|reject\w*|declin\w*|storn\w*|ann?ul\w*|trash\w*|drop ?ship\w*"
_NO_LONGER_BOUGHT = (
    r"discontinu\w*|disabled|in ?active|not active|obsolete|archived?|end of life|eol|phas\w* ?out|run ?out|delisted"
    "|clearance|do not (re)?order|retired"
)

SALES: StatusRules = (
    (Verdict.COUNT, r"part(ial|ially|ly)?|credit note issued|(un|not )(paid|fulfilled|shipped|invoiced|billed)"),
    (Verdict.SKIP, _CANCELLED),
    (Verdict.SKIP, r"fail\w*|draft|quot\w*|estimate|pro ?forma|denied|expired|abandon\w*|fraud|test|reversed|lost"),
    (Verdict.SKIP, r"restocked|purchase|transfer|adjust\w*|adjmt"),
    (Verdict.REFUNDED, "refunded|returned"),
    (Verdict.RETURN, "returns?|refund|credit (note|memo)"),
    (
        Verdict.COUNT,
        r"paid|complete\w*|process\w*|pending|hold|fulfil\w*|ship\w*|deliver\w*|d[ie]spatch\w*|invoic\w*|bill\w*|sales?"
        r"|sold|confirmed|approved|authori[sz]ed|awaiting|open|closed|done|locked|posted|released|submitted|sent|overdue"
        r"|due|pick\w*|pack\w*|back ?order\w*|progress|new|ok|active|valid|success\w*|settled|receipt|order(ed)?"
        r"|ready|scheduled|transit|collected|finished|payment|accepted|allocated|upselling|discontinued",
    ),
)
OPEN_ORDERS: StatusRules = (
    (Verdict.SKIP, _CANCELLED),
    # Nothing in a file says whether these will be placed.
    (Verdict.ASK, r"draft|rfq|request\w*|quot\w*|to approve|approval|unapproved|hold|planned"),
    (Verdict.COUNT, r"part(ial|ially|ly)?|to receive|not (yet )?(received|delivered)|pending receipt"),
    (Verdict.SKIP, r"closed?|completed?|done|received|delivered|to bill|pending bill\w*|billed|finished|lost|returned"),
    (
        Verdict.COUNT,
        r"open|order(ed)?|placed|issued|sent|approved|authori[sz]ed|confirmed|released|submitted|purchase|locked|pending"
        r"|transit|ship\w*|d[ie]spatched|back ?order\w*|overdue|late|delayed|expected|a?waiting|active|acknowledged"
        r"|progress|production|processing|ready|assigned|working|receiving|outstanding|accepted|ok|on time",
    ),
)
CUSTOMER_ORDERS: StatusRules = (
    (Verdict.SKIP, _CANCELLED + r"|draft|quot\w*|estimate|pro ?forma|expired|fail\w*|refunded|lost"),
    (Verdict.ASK, r"to approve|approval|unapproved|hold"),
    (
        Verdict.COUNT,
        r"part(ial|ially|ly)?|to (deliver|ship)|(un|not |not yet )(fulfilled|shipped|delivered)"
        r"|(pending|awaiting) (fulfil\w*|shipment|delivery)",
    ),
    (Verdict.SKIP, r"closed?|completed?|done|shipped|delivered|fulfilled|d[ie]spatched|to bill|pending bill\w*"),
    (
        Verdict.COUNT,
        r"open|order(ed)?|sales?|placed|booked|approved|authori[sz]ed|confirmed|released|submitted|locked|pending|new"
        r"|back ?order\w*|overdue|late|a?waiting|active|progress|processing|ready|pick\w*|pack\w*|allocated"
        r"|reserved|ok",
    ),
)
RECEIPTS: StatusRules = (
    (Verdict.SKIP, _CANCELLED + r"|draft|return\w*|revers\w*"),
    (Verdict.COUNT, r"\w+"),  # its dates say whether it came
)
STOCK: StatusRules = (
    (Verdict.DISCONTINUED, _NO_LONGER_BOUGHT),
    (
        Verdict.SKIP,
        r"quarantin\w*|reject\w*|damage\w*|destroyed|lost|blocked|hold|held|expired|defect\w*|faulty|scrap\w*|recall\w*"
        r"|(un|non |not )(sellable|saleable|available|usable|released)|inspection|qc|qa|restricted"
        r"|written off|gesperrt",
    ),
    (Verdict.ON_ITS_WAY, "in transit|inbound|on order"),
    (
        Verdict.COUNT,
        "ok|good|available|sellable|saleable|unrestricted|released|approved|accepted|passed|active|normal|new|free"
        "|usable|attention needed|on hand|(in|out ?of|low|over) ?stock|low|reorder|onbackorder|enabled",
    ),
)
ITEMS: StatusRules = (
    (Verdict.DISCONTINUED, _NO_LONGER_BOUGHT + "|blocked|deleted|closed|dead|withdrawn|superseded"),
    (
        Verdict.COUNT,
        r"active|enabled|live|current|released|approved|publish\w*|draft|unlisted|private|normal|ok|new|open|stock(ed)?"
        "|available|seasonal|core|standard|(in|out ?of|low) ?stock|onbackorder",
    ),
)


def verdict_on(status: str, rules: StatusRules) -> Verdict:
    words = " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", status).casefold()))
    if not words:
        return Verdict.COUNT
    if re.match(r"(not|non|no) ", words) and not any(re.match(rf"({rule})$", words) for _, rule in rules):
        return Verdict.ASK  # "not cancelled" is not "cancelled"
    return next((verdict for verdict, rule in rules if re.search(rf"\b({rule})\b", words)), Verdict.ASK)
