"""Random numbers, arrivals and the clock. No decision changes them."""
