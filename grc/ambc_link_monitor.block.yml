id: ambc_link_monitor

label: Link Monitor

category: '[Ambient Backscatter]'

flags: [python]

parameters:
- id: subcarriers
  label: Subcarriers
  dtype: int
  default: '32'
- id: window
  label: Window
  dtype: int
  default: '200'

inputs:
- id: slots
  domain: message
  optional: true
- id: truth
  domain: message
  optional: true

outputs:
- label: 'true'
  domain: stream
  dtype: float
  vlen: ${ subcarriers }
  optional: true
- label: estimate
  domain: stream
  dtype: float
  vlen: ${ subcarriers }
  optional: true
- label: llr
  domain: stream
  dtype: float
  optional: true
- label: ber
  domain: stream
  dtype: float
  optional: true

asserts:
- ${ 'ambc' not in globals() or ambc._companion.check(globals()) }

templates:
  imports: from gnuradio import ambc
  make: ambc.link_monitor(${subcarriers}, window=${window})

documentation: |-
  Sets a simulation's truth beside what a receiver heard, for display. Connect the truth ports of a BD Modulator and a Channel Emulator, and the receiver's slots. It gives the true and the estimated backscatter channel's magnitude, the LLRs and the BER. Its streams never end.

  Subcarriers: a generic carrier's FFT size, or 64 for Wi-Fi.
  Window: slots over which the BER is taken.

file_format: 1
