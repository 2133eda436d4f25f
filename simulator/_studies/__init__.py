"""Work that takes several allocations or simulations: comparing, tuning and sweeping."""
