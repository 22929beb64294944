"""What a run costs: its tokens, what is still to be bought, and what more samples or a fallback buy."""
