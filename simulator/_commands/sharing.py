"""What --fair-among and --teams mean for the policies, and for jobs that are generated."""

from argparse import Namespace
from collections.abc import Sequence

from soroush_cs import InputError
from soroush_cs._config.presets import FOR_TEAMS
from soroush_cs._config.teams.outline import Outline
from soroush_cs._support.checks import listing

from .._policies import AnyPolicy, load_policies
from .._policies.baseline import BASELINES, Baseline
from .._policies.preset import Preset
from .._workload.generator import People
from .flags import DEFAULT_TEAMS, DEFAULT_USERS


def fair_among(arguments: Namespace) -> str:
    """One of "jobs", "users" and "teams"."""
    among = arguments.fair_among or ("jobs" if arguments.teams is None else "teams")
    if among == "jobs" and arguments.teams is not None:
        raise InputError("--teams gives teams to be fair among, so it cannot go with --fair-among jobs")
    return str(among)


def policies_from(arguments: Namespace, also_by_default: Sequence[str] = ()) -> list[AnyPolicy]:
    """The policies of --policy. With teams, one that would ignore them is refused."""
    has_teams, is_given = fair_among(arguments) != "jobs", "policy" in vars(arguments).get("given", ())
    names = arguments.policy if is_given or not has_teams else arguments.policy_with_teams
    names = [names] if isinstance(names, str) else [*names, *(() if is_given else also_by_default)]
    policies = load_policies(names, arguments.merge)
    if BASELINES["slurm"] not in policies:
        check_half_life(arguments)
    for policy in (policy for policy in policies if has_teams and not isinstance(policy, Baseline)):
        if not isinstance(policy, Preset):
            raise InputError(f"--policy: {policy.name} is not told of teams; use one of {listing(FOR_TEAMS)}")
        try:
            policy.load(for_teams=True)
        except InputError as error:
            raise InputError(f"--policy: {error}") from None
    return policies


def check_half_life(arguments: Namespace) -> None:
    """Refuse --half-life without users or teams. The policy `slurm` always ranks those, so it needs no check."""
    if arguments.half_life and fair_among(arguments) == "jobs":
        raise InputError("--half-life remembers what users or teams have had, so it needs --fair-among or --teams")


def people_from(arguments: Namespace, outline: Outline | None) -> People | None:
    """Who submits generated jobs. With a tree, they are in those of its teams that have none below them."""
    among = fair_among(arguments)
    if outline and among == "teams":
        if arguments.team_count:
            raise InputError("--team-count makes up teams, so it cannot go with --teams")
        teams = {name: entry.parent for name, entry in outline.entries.items() if not entry.is_user}
        parents = set(teams.values())
        return People(arguments.user_count or DEFAULT_USERS, [name for name in teams if name not in parents])
    if among == "jobs" and not (arguments.user_count or arguments.team_count):
        return None
    users = arguments.user_count or DEFAULT_USERS
    count = arguments.team_count or min(DEFAULT_TEAMS, users) * (among == "teams")
    if arguments.user_count and count > users:
        raise InputError("--team-count must be at most --user-count, since each user is in one team")
    return People(users, [f"team{number + 1}" for number in range(count)])
