# @package _global_
# The damping paper's controllers on the two-area grid of TOPS, each acting on one generator, beside
# the grid's own stabilisers on that generator and on all four. It needs the extra "kundur".
defaults:
  - override /plant: kundur
  - override /task: compare

task:
  controllers:
    [none, stabiliser_G1, stabilisers, tpc, arx, cautious_arx, deepc, modal_residue, loop_shaping]
  settings:
    unfiltered: {controller: cautious_arx, history_filter: 0}
    # These need no training data.
    stabiliser_G1: {controller: none, samples: 10, plant: {stabilisers: [G1]}}
    stabilisers: {controller: none, samples: 10, plant: {stabilisers: [G1, G2, G3, G4]}}
  vary:
    scenario: [fault, line_trip]
