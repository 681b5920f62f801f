"""The compiled code of first policy iteration (FPI) and lookahead.

Both improve on a static base policy. `base_values` packs that policy's value functions for a rule.
`admission` evaluates them for FPI, and `lookahead_values` for lookahead, which has a rule for each
kind of second action. `renumbering` serves the option `switch` of both.
"""
