"""Train the generalist, or rank the shipped one on random farms. `make generalist` does both.

If it is stopped, the same command carries on. So does a training with more hours.
"""

import argparse
from pathlib import Path

from dispatch_agents.training.generalist import train_generalist
from dispatch_env.evaluation.runs import available_cores
from dispatch_experiments.generalist import rank_generalist

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=("train", "rank"))
    parser.add_argument("out", type=Path, help="the folder for its files")
    parser.add_argument("--hours", type=float, default=1.0, help="of processor time to train for")
    arguments = parser.parse_args()
    if arguments.task == "train":
        train_generalist(arguments.out, 3600 * arguments.hours, available_cores())
    else:
        rank_generalist(arguments.out)
