"""The public classes for running a network from Python. The commands use them too."""
