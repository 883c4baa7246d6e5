"""Speed, latency and memory, as ratios within one run: python -m tools.benchmark"""
