# The replies of an EPC Gen2 (ISO/IEC 18000-63) RFID label that hold its EPC, overheard beside a reader.
version: 1
name: gen2
carrier: tone
keying: ook
bit_rate: auto
line_code: [fm0, miller2, miller4, miller8]
frame:
  preamble: ["1010v1", "vvvv010111", "vvvv010111", "vvvv010111"]
  length: {bits: 5, unit_bits: 16, extra_bits: 16, in_payload: true}  # the protocol-control word counts the EPC's words
  crc: {bits: 16, polynomial: 0x1021, initial: 0xFFFF, final_xor: 0xFFFF}
  postamble: "1"
