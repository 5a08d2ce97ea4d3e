"""The paper's chain: urgency, window, rank, shares and Hedge."""
