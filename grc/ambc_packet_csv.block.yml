id: ambc_packet_csv

label: Packet CSV

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: packets.csv
- id: recording
  label: Recording
  dtype: string
  default: ''
  hide: part

inputs:
- id: packets
  domain: message

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: ambc.packet_csv(${path}, recording=${recording})

documentation: |-
  Writes packets or frames as ambc rx --csv does, each as it comes.

  File: made if it is missing. If it holds packets already, the new ones are added.
  Recording: what to put in that column, to tell this run's rows from others.

file_format: 1
