# @package _global_
# Designs from the logs of 140 drawn process loops, ten of each family, judged on the true process.
defaults:
  - override /plant: process_loop
  - override /task: design_trials

repeats: 140
# With no controller named, the command has the default of task=design, and takes its options.
fallback:
  controller: ${fallback.design.controller}
task:
  as_named: true
