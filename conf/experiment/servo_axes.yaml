# @package _global_
# Designs from the logs of 40 drawn servo axes, judged on the true axis. Any controller may be named.
defaults:
  - override /plant: servo_axis
  - override /controller: servo
  - override /task: axis_trials

repeats: 40
