# pico-backscatter with the dividers 28 and 24, as the program in the platform's baseband has them.
version: 1
name: pico-backscatter-28-24
carrier: tone
keying: fsk
shift_hz: [4464286, 5208333]
bit_rate: 100k
clock_ppm: 20000
frame:
  preamble: [0xAAAAAAAAD391D391, 0xAAAAAAAA930B51DE]  # for its CC2500 receiver, and for its CC1352
  training_bits: 32
  length: {bits: 8}
