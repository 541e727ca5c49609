# Two slow frequencies on a live LTE cell, from an RC oscillator (github.com/Aalto5G/CellularAmBC). It is read from the
# cell's reference signals, so 1.92 MS/s around the cell's centre are enough. It has no CRC.
version: 1
name: cellular-fsk
carrier: lte
keying: fsk
shift_hz: [250, 625]
bit_rate: 25
clock_ppm: 20000
frame:
  preamble: "000110100011011110010"
  payload_bits: 80
