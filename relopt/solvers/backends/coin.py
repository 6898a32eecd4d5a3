"""What Ipopt and Bonmin share, however they are reached."""

from typing import Any

from relopt.solvers.profiles import SolverProfile


def ipopt_options(profile: SolverProfile) -> dict[str, Any]:
    """Return the profile's options for Ipopt, with its options file turned off unless the profile names one.

    Left to itself, Ipopt reads an ipopt.opt in the working folder, and prefers that to the options it is given.
    """
    return {"print_level": 5 if profile.verbose else 0, "sb": "yes", "option_file_name": "", **profile.options}
