"""Results that a user hands back: what they must hold, and the domain that they describe."""

import xarray as xr

from rayfill.domains.base import Domain
from rayfill.domains.spaces.distributions import CUSTOM
from rayfill.errors import InputError, InputTypeError
from rayfill.io.space_file import domain_from
from rayfill.io.study_results import domain_description


def known_domain(result: xr.Dataset) -> Domain | None:
    """The result's domain, unless it holds what no description rebuilds, such as a table."""
    description = domain_description(result)
    if description is None or description["type"] in ("Table", "Region"):
        return None
    if any(factor.get("distribution") == CUSTOM for factor in description.get("factors", ())):
        return None
    return domain_from(description)


def check_result(name: str, result: object, variable: str) -> xr.Dataset:
    if not isinstance(result, xr.Dataset):
        raise InputTypeError(
            f"{name} is a {type(result).__name__}, but it must be a rayfill result."
        )
    if variable not in result:
        source = "design() or sweep()" if variable == "points" else "evaluate() or sweep()"
        raise InputError(f"{name} has no {variable}; plot a result of {source} that has.")
    if "n" in result.dims or "n" not in result.coords:
        return result
    # One size was selected. `done` and the like never had that dimension.
    whole = [name for name in ("done", "error") if name in result]
    return result.drop_vars(whole).expand_dims("n").assign(result[whole].drop_vars("n").data_vars)
