# @package _global_
# The paper's figure 10: the controllers of line_trip on all six scenarios.
defaults:
  - line_trip

task:
  vary:
    scenario:
      - generator_5_setpoint
      - generator_1_trip
      - generator_4_trip
      - line_16_17_trip
      - line_6_7_trip
      - tie_line_trip
