# @package _global_
# A room whose heater acts at once, and whose outdoor temperature is measured and acts through a
# wall, three samples later. It drops by 5 degrees. Add controller.feedforward=false to compare.
defaults:
  - override /plant: state_space
  - override /controller: arx

plant:
  dt: 300
  A:
    - [0.9, 0.05, 0, 0]
    - [0, 0, 1, 0]
    - [0, 0, 0, 1]
    - [0, 0, 0, 0]
  B: [[0.02, 0], [0, 0], [0, 0], [0, 1]]
  C: [[1, 0, 0, 0]]
  input_names: [heater, outdoor]
  input_units: ["%", °C]
  output_names: [room]
  output_units: [°C]
  disturbance_inputs: [outdoor]
  u_op: [50, 5]
  u_min: [0, -10]
  u_max: [100, 20]
  y_op: 21
  load: [0, -5]
  noise: 0.02
controller:
  offset_free: true
reference:
  shape: none
