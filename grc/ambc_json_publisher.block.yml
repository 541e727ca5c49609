id: ambc_json_publisher

label: JSON Publisher

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: address
  label: Address
  dtype: string
  default: tcp://127.0.0.1:5556

inputs:
- id: packets
  domain: message
  optional: true
- id: slots
  domain: message
  optional: true

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: ambc.json_publisher(${address})

documentation: |-
  Publishes a receiver's packets and slots on a ZMQ PUB socket, as the JSON of ambc rx.

  Address: to bind. Name another host only to let other machines listen.

file_format: 1
