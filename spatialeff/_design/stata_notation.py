"""What to write in a formula for Stata's factor and time operators, which are not read."""

import re

INTERACTIONS = (
    "Stata's # is written a:b, its ## is a*b, and c.x##c.x is x + I(x**2). "
    "Leave out c., and write i.g as C(g)."
)
_OPERATOR = re.compile(r"(?:(?P<factor>i|ib(?P<base>\d+))|c|(?P<time>[LlDd])(?P<order>\d*))\.(?P<name>\w+)")


def translation(code: str) -> tuple[str, str] | None:
    """For code such as ``i.region``: the variable that it names, and the message to refuse it with."""
    found = _OPERATOR.fullmatch(code)
    if found is None:
        return None
    name, order = found["name"], int(found["order"] or 1)
    if found["factor"]:
        base = f", Treatment({int(found['base'])})" if found["base"] else ""
        remedy = f"C({name}{base}), which gives a dummy for each level but the base"
    elif not found["time"]:
        remedy = f"{name}: a column of numbers is continuous unless it is in C()"
    elif found["time"] in "Ll":
        remedy = f"L({name}{f', {order}' * (order != 1)}), in spxtregress"
    elif order == 1:
        remedy = f"I({name} - L({name})), in spxtregress"
    else:
        return None
    return name, f"{code} is Stata's notation. Write {remedy}."
