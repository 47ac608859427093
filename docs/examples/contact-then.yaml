# A simulated well before production. docs/interpretation.md compares it with contact-now.yaml.
backend: sim
store: then.sqlite
well: {name: Story-1}
station: {precision: 0.04, min_drive_s: 12, max_drive_s: 60}
plan: {top_m: 2000, bottom_m: 2032, step_m: 0.5}
simulator:
  seed: 1
  noise: bench
  well:
    beds:
      - {resistivity_ohmm: 2}                 # shale
      - {top_m: 2003, resistivity_ohmm: 25}   # oil
      - {top_m: 2008, resistivity_ohmm: 35}   # oil, in a permeable streak
      - {top_m: 2011, resistivity_ohmm: 20}   # oil
      - {top_m: 2023, resistivity_ohmm: 0.8}  # water
      - {top_m: 2029, resistivity_ohmm: 2.5}  # shale
