version: 1
name: door-sensor
carrier: tone
keying: ook
shift_hz: 50k
bit_rate: 1000
line_code: manchester
clock_ppm: 20000
frame:
  preamble: "1010101011010011"
  payload_bits: 32
  crc: {bits: 16, polynomial: 0x1021, initial: 0xFFFF, final_xor: 0}
