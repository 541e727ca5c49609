# pico-backscatter at 50,000 bits a second, as the program in the platform's carrier-receiver-baseband sends it.
version: 1
name: pico-backscatter-50k
carrier: tone
keying: fsk
shift_hz: [6250000, 6944444]
bit_rate: 50k
clock_ppm: 20000
frame:
  preamble: [0xAAAAAAAAD391D391, 0xAAAAAAAA930B51DE]  # for its CC2500 receiver, and for its CC1352
  training_bits: 32
  length: {bits: 8}
