# @package _global_
# Table 1 and figures 6 to 9 of the load rejection paper.
defaults:
  - override /task: vdft_table
  - override /plant: load_benchmark
  - override /controller: vdft
  - override /initial_controller: pid

repeats: 100
