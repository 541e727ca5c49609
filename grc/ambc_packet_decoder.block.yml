id: ambc_packet_decoder

label: Packet Decoder

category: '[Ambient Backscatter]'

flags: [python]

parameters: []

inputs:
- label: llr
  domain: stream
  dtype: float

outputs:
- id: packets
  domain: message
  optional: true

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: ambc.packet_decoder()

documentation: |-
  Finds and decodes packets in a stream of log-likelihood ratios, where positive means bit 0. Give it the bits after each slot's four pilot bits.

  It needs no tags. Behind an EM Detector, each packet also has its time, level, phase, SNR and offset.

file_format: 1
