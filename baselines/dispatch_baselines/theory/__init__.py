"""Queueing theory for one server at a time, with the arrivals that a static policy sends it.

`splits` describes static policies, and `server_arrivals` what one server gets from such a policy.
`queues` turns that into value functions and exact costs. A size-aware value function is a part that
depends on the backlog alone (`backlog`, with `switch_off` and `deadlines`), plus the holding costs
of the discipline (`priority` or `sharing`). A number-aware one is a birth-death chain (`counts`).

"The Tutorial" is Hyytiä, "Tutorial on Size- and Energy-aware Task Assignment in Server Farms".
"""
