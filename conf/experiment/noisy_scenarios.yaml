# @package _global_
# The paper's figures 9 and 11: scenarios with load noise, in training and in the run.
# The outcome depends much on the seed, so add repeats=20 before you draw conclusions.
defaults:
  - scenarios

plant:
  load_noise: 0.01
