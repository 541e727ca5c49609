id: ambc_packet_encoder

label: Packet Encoder

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: device
  label: Device
  dtype: int
  default: '1'
- id: repeats
  label: Repeats
  dtype: int
  default: '1'

inputs:
- id: pdus
  domain: message

outputs:
- label: bits
  domain: stream
  dtype: byte

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: ambc.packet_encoder(device=${device}, repeats=${repeats})

documentation: |-
  Makes a packet of each message, and gives its bits, a byte each. A message is a PDU, or the text of a Message Edit Box or a Message Strobe. Nothing comes out between packets. Feed the bits to a BD Modulator whose Bit input is on.

  Device: the BD's number, 0 to 255.
  Repeats: copies of each packet, which a receiver combines.

file_format: 1
