# casedhole on a bench, against the simulator. Relative paths start from this file's folder.
# `casedhole check --config config.yaml` validates it. A commented key shows its default.

backend: sim                  # sim, or board for real hardware
store: log.sqlite

well:
  name: Bench

casing:                       # the nominal pipe; or name it, as {size: 7in, weight: 26lb/ft}
  outer_radius_m: 0.1
  wall_m: 0.01
  conductivity_s_per_m: 1.53e6

tool:
  taps: 3                     # up to 8 with the ad8428; each inner tap gives one depth

amplifier:
  part: ina101                # the thesis's ina101, or the quiet ad8428

drive:
  current_a: 2
  frequency_hz: auto          # within the skin limit, and away from any tone that is heard

station:
  precision: 0.03             # a station ends when sigma is this share of the resistivity,
  min_drive_s: 12             # but not before this
  max_drive_s: 120            # and not after this
  # algorithm: compensated    # or sum_of_fields

# With no plan, `casedhole run` waits for `casedhole measure`, the page or Modbus.
# plan: {top_m: 2000, bottom_m: 2030}   # of the taps' centre, in steps that leave no gaps

# control:
#   http: {host: 127.0.0.1, port: 8714}
#   modbus_tcp: {enabled: false, port: 5020}

simulator:
  seed: 0
  clock: virtual              # virtual runs as fast as it can; real takes a minute for a minute
  noise: bench                # off, bench, datasheet or field
  well:
    beds:                     # each reaches down to the next
      - {resistivity_ohmm: 2}                   # shale
      - {top_m: 2005.25, resistivity_ohmm: 20}  # oil
      - {top_m: 2012.25, resistivity_ohmm: 1}   # water
      - {top_m: 2019.25, resistivity_ohmm: 3}   # shale
    collars:
      - {depth_m: 2009.25, every_m: 12}
