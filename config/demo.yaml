# Written by `casedhole demo`. To change it, copy it elsewhere and use `casedhole run`.

backend: sim
store: log.sqlite

well:
  name: Demo

station:
  precision: 0.04
  min_drive_s: 12
  max_drive_s: 90
  zero_test_s: 240

plan: {top_m: 2000, bottom_m: 2024, step_m: 0.5}

simulator:
  seed: 0
  noise: bench
  chain:
    crosstalk_v: [5e-9, 2e-9]
  well:
    beds:
      - {resistivity_ohmm: 2}                   # shale
      - {top_m: 2004.25, resistivity_ohmm: 40}  # oil
      - {top_m: 2007.25, resistivity_ohmm: 12}  # oil, nearer the contact
      - {top_m: 2009.75, resistivity_ohmm: 1}   # water
      - {top_m: 2015.75, resistivity_ohmm: 3}   # shale
      - {top_m: 2018.75, resistivity_ohmm: 15}  # bypassed oil
      - {top_m: 2021.25, resistivity_ohmm: 2}   # shale
    collars:
      - {depth_m: 2002.25}
    thinned:
      - {top_m: 2012.25, bottom_m: 2014.25, metal_loss: 0.2}
