# @package _global_
# The paper's figure 8: its five controllers on the line 16-17 trip. DeePC runs with this
# project's defaults, with the paper's settings, and with the projection regulariser. gamma-DDPC,
# which the paper does not have, runs beside them.
defaults:
  - /paper/deepc@task.settings.deepc_paper
  - override /plant: four_area
  - override /task: compare

task:
  controllers:
    [none, tpc, arx, deepc, deepc_paper, deepc_projection, gamma_ddpc, modal_residue, loop_shaping]
  settings:
    deepc_paper: {controller: deepc, samples: 500}
    deepc_projection: {controller: deepc, regulariser: projection}
