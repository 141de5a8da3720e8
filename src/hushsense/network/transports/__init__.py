"""Ways to carry frames. None of them is trusted, and none knows what a round is."""
