"""Dispatching where servers are managed, so that only those which are open may take jobs."""

from dispatch_env import NotApplicableError, Scenario
from dispatch_env.engine.api import Array, Farm, inline, is_open, nth_uniform, varying

_OWN_DRAWS = 2**20  # the draws of a job's key from here on are used by nothing else


def refuse_if_managed(scenario: Scenario, what: str = "it") -> None:
    """Refuse a policy, or an option of one, that counts on certain servers being there."""
    if scenario.num_managed:
        raise NotApplicableError(
            f"{what} gives each server a fixed part, and so cannot keep to the managed servers "
            "that are held. Use a policy such as lwl, jsq, jsq:d=2, rr or rnd."
        )


@inline
def or_any_open(farm: Farm, server: int) -> int:
    """Return a server that was drawn at random if it is open, and else a random one that is."""
    turn = _OWN_DRAWS
    while not is_open(farm, server):
        server, turn = int(len(farm.servers) * nth_uniform(farm.job.key, turn)), turn + 1
    return server


@varying(None, large=True)
def draw_among_open(farm: Farm, servers: Array) -> None:
    """Draw different open servers in random order. If there are too few, some come twice."""
    seen, key = 0, farm.job.key
    for server in range(len(farm.servers)):
        if is_open(farm, server):  # reservoir sampling, which shuffles as it fills
            place = int((seen + 1) * nth_uniform(key, _OWN_DRAWS + seen))
            if seen < len(servers):
                servers[seen] = servers[place]
            if place < len(servers):
                servers[place] = server
            seen += 1
    for place in range(seen, len(servers)):
        servers[place] = servers[0]
