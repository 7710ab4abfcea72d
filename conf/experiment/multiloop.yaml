# @package _global_
# Multi-loop designs from the logs of 100 drawn 2x2 and 3x3 plants, judged on the true plant.
defaults:
  - override /plant: interacting_loops
  - override /task: multiloop_trials
  - override /controller: multiloop_pid

repeats: 100
# The tuner's thresholds were chosen on the draws below 100.
seed: 1000
