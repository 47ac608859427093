# An oil sand over water in 7-inch pipe, with every feature that the numerical model knows.
# Lengths are metres unless a unit is written.
casing:
  outer_radius_m: 3.5in
  wall_m: 0.362in
  conductivity_s_per_m: 4.0e6
  relative_permeability: 100

beds:                     # from the top down; the first fills everything above the second
  - {resistivity_ohmm: 2, vertical_resistivity_ohmm: 4}
  - top_m: 1805
    resistivity_ohmm: 35
    invasion: {radius_m: 0.3, resistivity_ohmm: 20}
  - {top_m: 1814, resistivity_ohmm: 3}
  - {top_m: 1816, resistivity_ohmm: 20}
  - {top_m: 1823, resistivity_ohmm: 0.7}
  - {top_m: 1832, resistivity_ohmm: 2.5}
# In place of beds:
# log: {file: open-hole.las, curve: RDEP}

collars:
  - {depth_m: 1809.2, length_m: 0.25, conductance_ratio: 2, every_m: 40ft}
thinned:
  - {top_m: 1826, bottom_m: 1829, metal_loss: 0.2}
cement: {thickness_m: 0.02, resistivity_ohmm: 3, top_m: 1200}
shoe_depth_m: 2300
return_distance_m: 2000   # from the wellhead; leave it out for a return too far away to matter

tool: {spacing_m: 0.5, source_offset_m: 2}
survey: {top_m: 1800, bottom_m: 1837, step_m: 0.25, current_a: 2}
