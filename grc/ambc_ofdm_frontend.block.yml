id: ambc_ofdm_frontend

label: OFDM Front End

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: carrier
  label: Carrier
  dtype: raw
  default: '''generic'''
  options: ['''generic''', '''wifi''', '''dvbt''', '''lte''']
  option_labels: [generic, wifi, dvbt, lte]
- id: vlen
  label: Vector length
  dtype: int
  default: '32'
- id: sample_rate
  label: Sample rate (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: antennas
  label: Antennas
  dtype: int
  default: '1'
  hide: ${ 'none' if antennas > 1 else 'part' }
- id: prefixes
  label: Keep prefixes
  dtype: bool
  default: 'False'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
  hide: part
- id: offset
  label: Offset (Hz)
  dtype: raw
  default: None
  hide: ${ 'part' if offset is None else 'none' }

inputs:
- label: in
  domain: stream
  dtype: complex
  multiplicity: ${ antennas }

outputs:
- label: symbols
  domain: stream
  dtype: complex
  vlen: ${ vlen }

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: |-
    ambc.ofdm_frontend(
        ${carrier},
        vlen=${vlen},
        sample_rate=${sample_rate} or None,
        antennas=${antennas},
        prefixes=${prefixes},
        offset=${offset},
    )

documentation: |-
  Finds each slot, removes offsets and clock drift, and gives its FFT'd symbols. An ambc_slot tag on a slot's first vector carries the channel and the noise power.

  Carrier: the ID of an Ambient Carrier block, or a name for one with its defaults.
  Vector length: a generic carrier's FFT size, or 64. Give the front end and the detector the same; a longer symbol takes several vectors.
  Sample rate (Hz): the stream's. 0 means that of a Recording Source, or else the carrier's own.
  Antennas: at the receiver, with a port for each.
  Keep prefixes: the cyclic-prefix detector needs them.
  Offset (Hz): the carrier's centre above the stream's. None searches the band for it.

file_format: 1
