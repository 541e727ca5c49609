# The device-to-reader link of 3GPP Ambient IoT (TS 38.291), as the reference channel A-FR1-A1-1 of TS 38.194.
# Copy this file for another: docs/protocols.md says which key is which of the standard's parameters.
version: 1
name: aiot-d2r
carrier: tone
keying: psk
bit_rate: 3750
line_code: manchester
square_cycles: 1
clock_ppm: 100000
frame:
  preamble: "0100100001010111011000111110011"
  payload_bits: 96
  crc: {bits: 16, polynomial: 0x1021}
  repeats: 1
  code: tail-biting
  midambles: {every: 48, at_end: false}
