# casedhole on a real board. Relative paths start from this file's folder.
# Run `casedhole check` and then `casedhole selftest` on it before the tool goes in.
# A commented key shows its default or an example.

backend: board                # board, or sim to rehearse the job against the simulator
store: log.sqlite
when_done: wait               # stay up for commands once a plan or a schedule is complete

well:
  name: ""
  field: ""
  company: ""
  # shoe_depth_m: 2400        # lets stations near the shoe be flagged

casing:                       # enter the real pipe: it sets the skin limit and the headroom
  outer_radius_m: 0.1
  wall_m: 0.01
  conductivity_s_per_m: 1.53e6
  relative_permeability: 100  # a first guess: each station measures the wall

tool:
  taps: 3                     # up to 8 with the ad8428; each inner tap gives one depth
  spacing_m: 0.5              # between taps
  # source_offset_m: 2        # from their centre to each electrode: 1.5 m past the outer taps

drive:
  current_a: 2                # what the regulator is set to
  frequency_hz: auto
  # cable_resistance_ohm: 100 # of the whole return loop; with supply_v, `check` tests the supply
  # supply_v: 220             # the cable's; describe the drive under `power` too
  # return_current_a: 1       # if less than current_a reaches the return at surface
  # shunt_ohm: 0.1            # if a shunt is fitted, so that the current is measured

# power:                      # the drive as built; left out, the bench circuit's 24 V and 70 W
#   local_supply_v: 12        # feeds the compensation, so that the cable's supply does not
#   rated_v: 250
#   regulator_w: 70

amplifier:
  part: ina101                # the thesis's ina101, or the quiet ad8428
  gain: 10000                 # the ad8428's is fixed at 2000
  # ground: casing            # or reference: where the floating front end is grounded

converter:
  word_rate_hz: 60            # match it to the local mains: 50 or 60

station:
  precision: 0.03             # a station ends when sigma is this share of the resistivity,
  min_drive_s: 12             # but not before this
  max_drive_s: 120            # and not after this
  zero_test_s: 300            # measures crosstalk into the dummy load, once for each store

safety:
  max_on_s: 600
  max_duty: 0.8

# Memory mode, for a tool string with no link. Give either interval_s or `trigger: true`.
# memory: {start_delay_s: 3600, interval_s: 180, stations: 100}

# control:
#   http: {host: 127.0.0.1, port: 8714}
#   # The header's serial pins must be set up first: see "The serial port" in docs/modbus.md.
#   modbus_rtu: {device: /dev/ttyAMA0, baud: 19200, parity: even, unit: 1}

board:
  gpio: auto                  # gpiod if it is installed; or name gpiod or rpi_gpio
  priority: 40
  wiring:                     # BCM numbers
    bridge: {drive: direct, pins: [17, 27], dead_time_s: 200e-6}   # or drive: flip_flop
    # second_bridge: {pins: [20, 21]}
    selector_pins: [12, 13]
    # short_pin: 19           # if the inputs' shorting relay is fitted
    heartbeat_pin: 22
    trigger_pin: 26
    upper_converter: {drdy_pin: 23, spi: {bus: 0, device: 0, mode: 3, speed_hz: 500000}}
    lower_converter: {drdy_pin: 24, spi: {bus: 0, device: 1, select_pin: 5}}
    potential_converter: {drdy_pin: 25, spi: {bus: 0, device: 1, select_pin: 6}}   # or null
    # Only the ina101 has trims:
    # upper_trim: {bus: 0, device: 1, select_pin: 3}
    # lower_trim: {bus: 0, device: 1, select_pin: 4}
    # Only an array has these, with one converter for each tap past the third:
    # inner_converters: [{spi: {select_pin: 2}}, {spi: {select_pin: 3}}, {spi: {select_pin: 4}}]
    # sync_pin: 18
