# The thesis's three-bed case (its graphs 1.9 to 1.12), on the transmission line.
# The resistive bed is only one tap spacing thick, so the tool cannot read its full value.
beds:
  - {resistivity_ohmm: 1}
  - {top_m: 4, resistivity_ohmm: 100}
  - {top_m: 4.5, resistivity_ohmm: 1}
survey:
  solver: line
  current_a: 1
  source_depth_m: 0
  top_m: 2
  bottom_m: 6
  step_m: 0.05
