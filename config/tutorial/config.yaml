# The well of docs/tutorial.md. Relative paths start from this file's folder.

backend: sim
store: log.sqlite

well:
  name: Ridge 7
  field: Tutorial
  company: Example Oil

casing: {size: 7in, weight: 26lb/ft}
tool: {taps: 6}
amplifier: {part: ad8428}
drive: {current_a: 6}

station:
  precision: 5%               # a set-down ends when every sigma is this share of its resistivity,
  max_drive_s: 90             # or after this much drive
  zero_test_s: 300            # first, measure what the taps pick up from the drive itself

# The truth, which only the simulator sees. Its depths are the winch's, which reads 1 m too deep.
simulator:
  seed: 0
  noise: field                # with a pump, mains, spikes and settling contacts
  chain:
    crosstalk_v: [5e-9, 2e-9, -3e-9, 4e-9, 1e-9]
  well:
    beds:
      - {resistivity_ohmm: 2}                     # shale
      - {top_m: 2003.25, resistivity_ohmm: 20}    # oil
      - {top_m: 2006.25, resistivity_ohmm: 2}     # a permeable streak, swept by injected water
      - {top_m: 2008.75, resistivity_ohmm: 15}    # oil that the water has passed by
      - {top_m: 2013.25, resistivity_ohmm: 1.6}   # swept from below
      - {top_m: 2016.25, resistivity_ohmm: 0.8}   # water
      - {top_m: 2019.25, resistivity_ohmm: 2.5}   # shale
    collars:
      - {depth_m: 2001.75}
      - {depth_m: 2014.25}
