# @package _global_
# A model of your own, as an example: a heated tank, 0.8 / ((40 s + 1)(10 s + 1)) kelvin per
# percent of heater power, that should follow a square wave around 50 degrees.
defaults:
  - override /plant: transfer_function

plant:
  continuous: true
  dt: 2
  num: [0.8]
  den: [400, 50, 1]
  u_op: 40
  y_op: 50
  u_min: 0
  u_max: 100
  noise: 0.05
  input_names: [heater]
  input_units: ["%"]
  output_names: [temperature]
  output_units: [°C]
reference:
  shape: square
  amplitude: 5
