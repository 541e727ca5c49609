# The 16-bit random numbers with which an EPC Gen2 RFID label first answers a reader. They have no CRC.
version: 1
name: gen2-rn16
carrier: tone
keying: ook
bit_rate: auto
line_code: [fm0, miller2, miller4, miller8]
frame:
  preamble: ["1010v1", "vvvv010111", "vvvv010111", "vvvv010111"]
  payload_bits: 16
  postamble: "1"
