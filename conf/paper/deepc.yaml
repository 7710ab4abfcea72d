# DeePC as in table III of Mastroddi, Poland, Larsson and Moffat. It goes with 500 samples.
# The presets place these options where they need them.
past: 60
future: 60
lambda_g: 30
lambda_sigma: 1.0e5
q: [1.0e8, 1.0e7, 1.0e7]
r: [1.0e-2, 1, 1.0e-2]
u_scale: 1
y_scale: 1
