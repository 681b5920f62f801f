"""Small farms with managed servers, on which autoscalers are trained quickly."""


def scaled_farm(servers, rate, *, profile=None, bursts=None, size=None, interval=None, **server):
    arrivals = {"rate": rate, "profile": profile, "bursts": bursts}
    return {
        "arrivals": {key: value for key, value in arrivals.items() if value},
        "jobs": [{"size": size or {"dist": "exponential"}}],
        "servers": [{"count": servers, "power": "managed", **server}],
        **({"autoscaler": {"interval": interval}} if interval else {}),
    }


SMALL = scaled_farm(
    10,
    3,
    profile={"period": 600, "swing": 0.6},
    bursts={"factor": 2, "length": 40, "gap": 200},
    setup=10,
    running_cost=2,
    idle_cost=1.4,
    interval=4,
)
STAFFING = "staffing:beta=1,window=20,share=0.08,hysteresis=2"

# Farms unlike the named ones, on none of which the methods' settings were chosen.
OWN = {
    "short-cycle": scaled_farm(
        12, 4, profile={"period": 900, "swing": 0.8}, setup=10, running_cost=3, interval=2
    ),
    "shifts": scaled_farm(
        16,
        5,
        profile={"period": 3000, "levels": [1, 1, 4, 6, 2]},
        setup=60,
        running_cost=1,
        idle_cost=0.6,
        interval=10,
    ),
    "spikes": scaled_farm(
        16,
        3,
        bursts={"factor": 3, "length": 50, "gap": 400},
        setup=8,
        running_cost=4,
        idle_cost=3,
        switch_cost=20,
        interval=2,
    ),
    "slow-jobs": scaled_farm(
        10,
        0.1,
        profile={"period": 86_400, "swing": 0.5},
        bursts={"factor": 1.8, "length": 1800, "gap": 7200},
        size={"dist": "lognormal", "mean": 30, "scv": 3},
        setup=240,
        running_cost=2,
        idle_cost=1,
        interval=60,
    ),
    "many-cores": scaled_farm(
        8,
        12,
        profile={"period": 2000, "swing": 0.6},
        bursts={"factor": 1.4, "length": 60, "gap": 200},
        cores=4,
        setup=15,
        running_cost=8,
        idle_cost=6,
        off_cost=0.3,
        interval=5,
    ),
}
