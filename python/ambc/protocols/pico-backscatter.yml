# Uppsala University's teaching platform (github.com/uu-core/educational-backscatter-platform), with its default
# dividers. The payload is the sequence number and the data. A recording too narrow to hold the tone must be tuned
# midway between the two shifts.
version: 1
name: pico-backscatter
carrier: tone
keying: fsk
shift_hz: [6250000, 6944444]
bit_rate: 100k
clock_ppm: 20000
frame:
  preamble: [0xAAAAAAAAD391D391, 0xAAAAAAAA930B51DE]  # for its CC2500 receiver, and for its CC1352
  training_bits: 32
  length: {bits: 8}
