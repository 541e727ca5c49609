id: ambc_ambient_source

label: Ambient Source

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: carrier
  label: Carrier
  dtype: raw
  default: '''generic'''
  options: ['''generic''', '''wifi''', '''dvbt''', '''lte''', '''any''']
  option_labels: [generic, wifi, dvbt, lte, any]
- id: slots
  label: Slots
  dtype: int
  default: '0'
  hide: ${ 'none' if slots else 'part' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

outputs:
- label: out
  domain: stream
  dtype: complex

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.ambient_source(
        ${carrier},
        slots=${slots},
        seed=${seed},
    )

documentation: |-
  An OFDM carrier with random data, at unit power while it is on.

  Carrier: the ID of an Ambient Carrier block, or a name for one with its defaults.
  Slots: how many to make before the stream ends; 0 never ends.
  Seed: of all that is random.

file_format: 1
