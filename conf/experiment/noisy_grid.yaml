# @package _global_
# TPC on the line trip with the paper's load noise, in training and in the run, over ten seeds.
defaults:
  - override /plant: four_area
  - override /controller: tpc

plant:
  load_noise: 0.01
repeats: 10
