"""Networks over time: walking, demand, and what a schedule costs. None of it is in the paper."""
