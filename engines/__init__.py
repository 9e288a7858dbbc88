"""Real Flink and Spark clusters on loopback, to try trilemma on and to test it with."""
