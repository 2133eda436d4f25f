"""How often a controller looks, and how far down the queue. A replay of it goes by the same."""

POLL_S = 30.0  # between two polls, while nothing is under way and the queue is quick to read
MOST_ORDERED = 50  # jobs at the front of the queue. The others follow in the cluster manager's own order
