"""What the tests and the benchmarks share: robots, problems, bags and adversaries."""
