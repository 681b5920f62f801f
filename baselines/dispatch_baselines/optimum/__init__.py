"""The optimal policy of two FCFS servers with Poisson arrivals, by relative value iteration."""
