# @package _global_
# An MPC as a control room runs it. The top end point has a set point, the other outputs have zones,
# and the bottoms reflux duty should be low. Add plant.input_gains=[1.2,0.8,1.2] for a wrong model.
defaults:
  - override /task: scenario
  - override /plant: fractionator
  - override /controller: robust_mpc

controller:
  q: [1, 0, 0]
  y_min: [-.inf, -0.5, -0.5]
  y_max: [.inf, 0.5, .inf]
  # Should the zones conflict, the product's counts for more.
  y_penalty: [100, 1000, 100]
  u_target: [.nan, .nan, -0.1]
  du_max: 0.05
reference:
  shape: step
  amplitude: [0.2, 0, 0]
  start: 30000
  preview: false
duration: 180000
task:
  changes:
    - {time: 60000, y_max: {side_end_point: 0.3}}
    - {time: 90000, manual: side_draw}
    - {time: 120000, u_max: {top_draw: 0.1}}
    - {time: 150000, auto: side_draw}
