# @package _global_
# The paper's figures 7 and 12, with its DeePC weights: in full, and with g eliminated.
defaults:
  - /paper/deepc@task.settings.deepc
  - /paper/deepc@task.settings.deepc_full
  - override /plant: four_area
  - override /task: timing
  - override /solver: osqp

# The paper compares the libraries as they come.
solver:
  assisted: false
task:
  settings:
    deepc: {samples: 500}
