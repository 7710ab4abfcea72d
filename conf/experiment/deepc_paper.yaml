# @package _global_
# DeePC with the paper's own settings on the line trip.
defaults:
  - /paper/deepc@controller
  - override /plant: four_area
  - override /controller: deepc

samples: 500
