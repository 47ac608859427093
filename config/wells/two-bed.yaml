# The thesis's two-bed case (its graphs 1.5 to 1.8), on the transmission line.
# The current electrode stays at the top of the pipe, so all of its current flows down.
beds:
  - {resistivity_ohmm: 100}
  - {top_m: 4, resistivity_ohmm: 1}
survey:
  solver: line
  current_a: 1
  source_depth_m: 0
  top_m: 2
  bottom_m: 6
  step_m: 0.05
