# @package _global_
# Figures 3 and 4 of the Volterra paper: a plant that the model fits exactly, with TPC beside it.
defaults:
  - override /task: follow
  - override /plant: volterra
  - override /controller: volterra_imc

controller:
  memory: 5
