"""A simulated plant, a broker and the agent in one process."""
